package main

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// An asset is a body of any size that the origin makes up from its path, and that a client can check as it comes.
type asset struct {
	name string
	size int64
	// ttl is in seconds. With none the asset is private.
	ttl int
	// A chunked asset has no stated length, no ETag and no ranges.
	chunked bool
}

const assetPath = "/%d/%d/%t/%s"

func (a asset) path() string { return fmt.Sprintf(assetPath, a.size, a.ttl, a.chunked, a.name) }

// pattern is what assets repeat. Its length is prime, so bytes that are out of place show.
var pattern = func() []byte {
	b := make([]byte, 1_000_003)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}()

func (a asset) ReadAt(p []byte, offset int64) (n int, _ error) {
	offset += int64(crc32.ChecksumIEEE([]byte(a.name)))
	for n < len(p) {
		n += copy(p[n:], pattern[(offset+int64(n))%int64(len(pattern)):])
	}
	return n, nil
}

func (a asset) content() *io.SectionReader { return io.NewSectionReader(a, 0, a.size) }

// check reads the body to its end, and fails unless it is the asset's.
func (a asset) check(body io.Reader) error {
	got, want := make([]byte, 32<<10), make([]byte, 32<<10)
	for offset := int64(0); ; {
		n, err := body.Read(got)
		if _, _ = a.ReadAt(want[:n], offset); !bytes.Equal(got[:n], want[:n]) {
			return fmt.Errorf("%s has wrong bytes near %d", a.name, offset)
		}
		if offset += int64(n); err == io.EOF && offset == a.size {
			return nil
		}
		if err != nil {
			return fmt.Errorf("%s ends after %d of %d bytes: %w", a.name, offset, a.size, err)
		}
	}
}

// serveAsset sends the asset, or for a POST checks that it is the request's body.
func serveAsset(w http.ResponseWriter, r *http.Request) {
	var a asset
	if _, err := fmt.Sscanf(strings.ReplaceAll(r.URL.Path, "/", " "), strings.ReplaceAll(assetPath, "/", " "),
		&a.size, &a.ttl, &a.chunked, &a.name); err != nil {
		http.Error(w, err.Error(), http.StatusNotFound)
		return
	}
	if r.Method == http.MethodPost {
		if err := a.check(r.Body); err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
		}
		return
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	if w.Header().Set("Cache-Control", "private"); a.ttl > 0 {
		w.Header().Set("Cache-Control", "max-age="+strconv.Itoa(a.ttl))
	}
	if a.chunked {
		_, _ = io.Copy(w, a.content()) // the cache may hang up
		return
	}
	w.Header().Set("ETag", strconv.Quote(a.name))
	http.ServeContent(w, r, "", time.Time{}, a.content())
}
