package main

import (
	"encoding/binary"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
)

// These are just under the limits, to leave room for the rest of a message.
const (
	atTarget       = 16<<10 - 100
	atRequestHead  = 64<<10 - 300
	atTrailer      = 64<<10 - 100
	atResponseHead = 256<<10 - 300
	atAdminHead    = 32<<10 - 300
)

// theEnd is in the last bytes of each of the origin's responses, so that a client can tell a whole one.
const theEnd = "the end"

// An input is something that a client or an origin can bring, at its limit.
type input struct {
	name string // for -inputs
	// policies is where it runs: under the built-in policy unless this says otherwise.
	policies policies
	// same has all clients ask for one URL.
	same bool
	// query follows the path.
	query string
	// visit is one client's request. If it is nil, that is an ordinary GET.
	visit visit
	// response, if not nil, returns what the origin sends in place of a short page.
	response func() string
}

type policies int

const (
	builtinOnly policies = iota
	vclOnly
	bothPolicies
)

func (in input) String() string { return in.name }

func (in input) runsUnder(vcl bool) bool {
	return in.policies == bothPolicies || vcl == (in.policies == vclOnly)
}

func (in input) path(client int) string {
	if in.same {
		client = 0
	}
	return "/" + in.name + "/" + strconv.Itoa(client) + in.query
}

// long returns one field of about the size, short as many as fit in it, and tagList a list of so many bytes.
func long(name string, size int) string { return name + ": " + strings.Repeat("a", size) + "\r\n" }
func short(size int) string             { return numbered("%x:\r\n", size) }
func tagList(size int) string           { return numbered("t%x,", size) + "t" }

// numbered repeats the format, with a count in it, for as long as that fits in size bytes.
func numbered(format string, size int) string {
	var b strings.Builder
	for i := 0; ; i++ {
		item := fmt.Sprintf(format, i)
		if b.Len()+len(item) > size {
			return b.String()
		}
		b.WriteString(item)
	}
}

const cacheable = "HTTP/1.1 200 OK\r\nConnection: close\r\nCache-Control: max-age=600\r\nContent-Type: text/html\r\n"

// page returns a response that ends with theEnd.
func page(fields, body string) string {
	return fmt.Sprintf("%s%sContent-Length: %d\r\n\r\n%s%s", cacheable, fields, len(body)+len(theEnd), body, theEnd)
}

func esiInclude(src string) string { return `<esi:include src="` + src + `"/>` }

// lazily makes a large text only if its input is run.
var lazily = sync.OnceValue[string]

var inputs = sync.OnceValue(func() []input {
	text := func(size int) string { return strings.Repeat("<p>text</p>", size/11) }
	const chunked = "Transfer-Encoding: chunked\r\n"
	const firstChunk = "1\r\na\r\n0\r\n"
	tags := "X-Magento-Tags: " + tagList(atResponseHead) + "\r\n"
	ban := `{"ban": "req.url ~ ` + numbered("/page%x/.*|", 16<<10-100) + `/page"}`
	purge := `{"tags": ["` + strings.ReplaceAll(tagList(255<<10), ",", `","`) + `"]}`
	purge += strings.Repeat(" ", mib-len(purge))

	table := []input{
		{name: "target", policies: bothPolicies, query: "?" + strings.Repeat("a", atTarget)},
		{name: "head", policies: bothPolicies, visit: overHTTP1("GET", long("Long", atRequestHead), "")},
		{name: "fields", policies: bothPolicies, visit: overHTTP1("GET", "Connection: TE\r\n"+short(atRequestHead), "")},
		{name: "trailer", visit: overHTTP1("POST", chunked, firstChunk+long("Long", atTrailer)+"\r\n")},
		{name: "h2-head", visit: overHTTP2("GET", http.Header{"Long": {strings.Repeat("a", atRequestHead)}}, nil)},
		{name: "h2-fields", visit: overHTTP2("GET", http.Header{"A": make([]string, 3800)}, nil)},
		{name: "h2-trailer", visit: overHTTP2("POST", nil, http.Header{"Long": {strings.Repeat("a", atTrailer)}})},
		{name: "backtracking", policies: vclOnly, visit: overHTTP1("GET", long("Backtrack", 32<<10), "")},
		{
			name: "buffered-body", policies: vclOnly,
			visit: overHTTP1("POST", fmt.Sprintf("Content-Length: %d\r\n", 16*mib), strings.Repeat("a", 16*mib)),
		},

		{name: "response-head", policies: bothPolicies, response: lazily(func() string { return page(long("Long", atResponseHead), "") })},
		{name: "response-head-hit", policies: bothPolicies, same: true, response: lazily(func() string { return page(long("Long", atResponseHead), "") })},
		{name: "response-head-h2", visit: overHTTP2("GET", nil, nil), same: true, response: lazily(func() string { return page(short(atResponseHead/4), "") })},
		{name: "response-fields", policies: bothPolicies, response: lazily(func() string { return page(short(atResponseHead), "") })},
		{name: "response-tags", policies: bothPolicies, response: lazily(func() string { return page(tags, "") })},
		{name: "response-tags-body", response: lazily(func() string { return page(tags, text(mib)) })},
		{name: "response-private", response: lazily(func() string { return page("Set-Cookie: a=b\r\n"+long("Long", atResponseHead), text(mib)) })},
		{name: "response-trailer", response: lazily(func() string {
			return cacheable + chunked + "\r\n" + firstChunk + long("Long", atTrailer) + "Last: " + theEnd + "\r\n\r\n"
		})},
		{name: "1xx", response: lazily(func() string {
			const hints = "HTTP/1.1 103 Early Hints\r\n"
			return strings.Repeat(hints+long("Link", 2<<10)+"\r\n", 97) + strings.Repeat(hints+long("Link", atResponseHead)+"\r\n", 2) + page("", "")
		})},

		{name: "esi-source", policies: vclOnly, response: lazily(func() string { return page("", esiInclude("/slow/")+text(2*mib)) })},
		{name: "esi-source-hit", policies: vclOnly, same: true, response: lazily(func() string { return page("", esiInclude("/slow/")+text(2*mib)) })},
		{name: "esi-includes", policies: vclOnly, same: true, response: lazily(func() string {
			return page("", esiInclude("/slow/")+strings.Repeat(esiInclude("/8000/600/false/fragment"), 255))
		})},
		{name: "esi-src", policies: vclOnly, same: true, response: lazily(func() string {
			return page("", strings.Repeat(esiInclude("/slow/"+strings.Repeat("a", 32<<10-100)), 16))
		})},
		{name: "esi-nesting", policies: vclOnly, same: true, visit: overHTTP1("GET", long("Long", atRequestHead), ""), response: lazily(func() string {
			return page("", strings.Repeat(esiInclude("/esi-nesting/0"), 3)+text(64<<10))
		})},

		{name: "purge-head", visit: overHTTP1("PURGE", "Surrogate-Key: "+tagList(atRequestHead)+"\r\n", "")},
		{name: "purge-json", visit: admin("", purge)},
		{name: "purge-grpc", visit: rpc(tagMessage(strings.Split(tagList(255<<10), ",")))},
		{name: "ban", visit: admin("", ban)},
		{name: "admin-fields", visit: admin(short(atAdminHead), `{"tags": ["a"]}`)},
	}
	for i := range table {
		if table[i].visit == nil {
			table[i].visit = overHTTP1("GET", "", "")
		}
	}
	return table
})

// tagMessage returns an InvalidateRequest of 1 MiB in gRPC's framing. It repeats the tags to fill that.
func tagMessage(tags []string) string {
	const tagsField = 2
	var message []byte
	for i := 0; len(message) < mib-16; i++ {
		message = protowire.AppendString(protowire.AppendTag(message, tagsField, protowire.BytesType), tags[i%len(tags)])
	}
	return string(binary.BigEndian.AppendUint32([]byte{0}, uint32(len(message)))) + string(message)
}

// serveInput serves the inputs' responses, and assets. It takes half a second over each of the
// former, so that a crowd's requests are all under way at once.
func serveInput(w http.ResponseWriter, r *http.Request) {
	name, _, _ := strings.Cut(r.URL.Path[1:], "/")
	i := slices.IndexFunc(inputs(), func(in input) bool { return in.name == name })
	if i < 0 && name != "slow" {
		serveAsset(w, r)
		return
	}
	// It takes the connection over, since net/http would refuse a long trailer, and rewrite the response.
	conn, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return
	}
	defer conn.Close()
	time.Sleep(time.Second / 2)
	_, _ = io.CopyN(io.Discard, buffered, max(r.ContentLength, 0)) // the cache may hang up
	for line := ""; r.ContentLength < 0 && line != "\r\n" && err == nil; {
		line, err = buffered.ReadString('\n')
	}
	response := page("", "")
	if name == "slow" {
		time.Sleep(time.Second)
		response = strings.Replace(response, "max-age=600", "private", 1)
	} else if own := inputs()[i].response; own != nil {
		response = own()
	}
	_ = writeString(conn, response) // likewise
}
