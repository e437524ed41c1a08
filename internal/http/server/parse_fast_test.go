package server

import (
	"bufio"
	"io"
	"net/http"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/net/http/httpguts"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/object"
)

const browser = "GET /shop/a%20b?q=100%&r=1 HTTP/1.1\r\nHost: Example.com:8080\r\nConnection: keep-alive\r\n" +
	"Upgrade-Insecure-Requests: 1\r\nUser-Agent: Mozilla/5.0 (X11; Linux x86_64)\r\nAccept: text/html,*/*;q=0.8\r\n" +
	"Accept-Encoding: gzip, deflate, br, zstd\r\nAccept-Language: en-GB,en;q=0.9\r\nCookie: _ga=1; theme=dark\r\n\r\n"

// fastHeads says which heads parseFast takes.
var fastHeads = map[string]bool{
	browser:                                 true,
	"HEAD / HTTP/1.1\r\nhost:[::1]\r\n\r\n": true,
	"GET //a/../b#c HTTP/1.1\r\nHost: a\r\nA:\r\nA: \t\xff \r\nConnection: CLOSE\r\n\r\n": true,
	"GET / HTTP/1.1\r\nHost: a\r\nPragma: no-cache\r\nTrailer: A\r\n\r\n":                 true,

	"POST / HTTP/1.1\r\nHost: a\r\n\r\n":                                       false,
	"get / HTTP/1.1\r\nHost: a\r\n\r\n":                                        false,
	"GET / HTTP/1.0\r\nHost: a\r\n\r\n":                                        false,
	"GET  / HTTP/1.1\r\nHost: a\r\n\r\n":                                       false,
	"GET /%zz HTTP/1.1\r\nHost: a\r\n\r\n":                                     false,
	"GET /\xff HTTP/1.1\r\nHost: a\r\n\r\n":                                    false,
	"GET http://b/ HTTP/1.1\r\nHost: a\r\n\r\n":                                false,
	"GET / HTTP/1.1\nHost: a\n\n":                                              false,
	"GET / HTTP/1.1\r\nHost: a\r\n\n":                                          false,
	"GET / HTTP/1.1\r\n\r\n":                                                   false,
	"GET / HTTP/1.1\r\nHost: a\r\nHost: a\r\n\r\n":                             false,
	"GET / HTTP/1.1\r\nHost: a/b\r\n\r\n":                                      false,
	"GET / HTTP/1.1\r\nHost: a\r\nA : b\r\n\r\n":                               false,
	"GET / HTTP/1.1\r\nHost: a\r\nA: b\r\n c\r\n\r\n":                          false,
	"GET / HTTP/1.1\r\nHost: a\r\nA: b\rContent-Length: 1\r\n\r\n":             false,
	"GET / HTTP/1.1\r\nHost: a\r\ncontent-length: 0\r\n\r\n":                   false,
	"GET / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n":          false,
	"GET / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\n\r\n":                false,
	"GET / HTTP/1.1\r\nHost: a\r\nConnection: a, close\r\n\r\n":                false,
	"GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: foo\r\n\r\n": false,
}

func TestWhatParseFastTakes(t *testing.T) {
	for head, want := range fastHeads {
		if got := parseFast(head, new(object.Request), new(replyMode)); got != want {
			t.Errorf("%q: fast = %v", head, got)
		}
	}
}

// FuzzFastParser shows that whatever parseFast takes, net/http reads the same way,
// down to where the next request begins, and so does parseGeneral.
func FuzzFastParser(f *testing.F) {
	for head := range fastHeads {
		f.Add(head + "next")
	}
	f.Fuzz(compareParsers)
}

// TestParseFastWithAnyOneByteChanged does not leave the nearest cases to the fuzzer's luck.
func TestParseFastWithAnyOneByteChanged(t *testing.T) {
	const head = "GET /%2f?% HTTP/1.1\r\nHost: a:1\r\nConnection: close\r\nA: b\r\n\r\nnext"
	for i := range len(head) {
		compareParsers(t, head[:i]+head[i+1:])
		for c := range 256 {
			compareParsers(t, head[:i]+string([]byte{byte(c)})+head[i:])
			compareParsers(t, head[:i]+string([]byte{byte(c)})+head[i+1:])
		}
	}
}

func compareParsers(t *testing.T, input string) {
	ours := bufio.NewReaderSize(strings.NewReader(input), len(input))
	_, _ = ours.Peek(len(input))
	head := string(http1.BufferedHead(ours))
	var fast, general object.Request
	var fastMode, generalMode replyMode
	refusal := parseGeneral(head, &general, &generalMode)
	if !parseFast(head, &fast, &fastMode) {
		return
	}
	if refusal != nil || !reflect.DeepEqual(fast, general) || fastMode != generalMode {
		t.Fatalf("the parsers differ:\nfast    %+v %+v\ngeneral %+v %+v, refusal %v", fast, fastMode, general, generalMode, refusal)
	}

	theirs := bufio.NewReader(strings.NewReader(input))
	want, err := http.ReadRequest(theirs)
	if err != nil {
		t.Fatalf("net/http refuses it: %v", err)
	}
	if fast.Method != want.Method || fast.Target != want.RequestURI || fast.Host != want.Host || want.Proto != "HTTP/1.1" ||
		fastMode.last != want.Close || want.Body != http.NoBody {
		t.Fatalf("we read %+v %+v, net/http %+v", fast, fastMode, want)
	}
	if rest, _ := io.ReadAll(theirs); string(rest) != input[len(head):] {
		t.Fatalf("for net/http the next request is %q", rest)
	}

	fields := http.Header{}
	for name, value := range fast.Header.Without("Host").All() {
		// net/http's server checks these after ReadRequest.
		if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) || !httpguts.ValidHostHeader(fast.Host) {
			t.Fatalf("net/http's server refuses %q: %q or the host %q", name, value, fast.Host)
		}
		fields.Add(name, value)
	}
	if !fast.Header.Has("Cache-Control") {
		want.Header.Del("Cache-Control") // made out of Pragma
	}
	if !reflect.DeepEqual(fields, want.Header) {
		t.Fatalf("we read %q, net/http %q", fields, want.Header)
	}
}
