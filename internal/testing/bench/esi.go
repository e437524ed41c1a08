package main

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// The assembled page has 10 sections. Each is 1 KiB of the page's own text, and then a fragment of 1 KiB.
const (
	fragments      = 10
	fragmentSize   = 1 << 10
	esiPageSize    = 2 * fragments * fragmentSize
	fragmentPrefix = "/fragments/"
)

// Both servers look for tags in the page, and not in its fragments.
const (
	esiVCL = `vcl 4.1;
backend default { .host = "origin"; }
sub vcl_backend_response { set beresp.do_esi = bereq.url == "/esi"; }
`
	esiConfig = `routes:
  - paths: /esi
    esi: true
`
)

// markup returns random text of the size, which is a multiple of fragmentSize, as paragraphs of fragmentSize.
func markup(size int) []byte {
	var text bytes.Buffer
	for text.Len() < size {
		words := strings.Repeat(rand.Text()+" ", fragmentSize)
		text.WriteString("<p>" + words[:fragmentSize-len("<p></p>")] + "</p>")
	}
	return text.Bytes()
}

// serveESI sends the origin's body in parts.
func serveESI(o *origin, w http.ResponseWriter, r *http.Request) {
	paragraph := func(i int) []byte { return o.body[i*fragmentSize:][:fragmentSize] }
	w.Header().Set("Cache-Control", publicControl)
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	var page []byte
	for i := range fragments {
		src := fragmentPrefix + strconv.Itoa(i)
		if r.URL.Path == src {
			writeBody(w, paragraph(2*i+1))
			return
		}
		page = fmt.Appendf(page, `%s<esi:include src="%s"/>`, paragraph(2*i), src)
	}
	writeBody(w, page)
}

// esiFlags turn ESI on in coldframe's built-in policy, if the workload needs it.
func (in *instance) esiFlags() ([]string, error) {
	if !in.workload.esi {
		return nil, nil
	}
	path := filepath.Join(in.dir, "site.yaml")
	return []string{"--config", path}, os.WriteFile(path, []byte(esiConfig), 0o600)
}
