package server

import (
	"bufio"
	"net/http"
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// FuzzGeneralParser shows that a head that parseGeneral takes can be passed on: written
// out as for an origin, it is one request with the same target, host and framing.
func FuzzGeneralParser(f *testing.F) {
	for head := range fastHeads {
		f.Add(head)
	}
	f.Add("PUT https://b:1?q HTTP/1.1\r\nHost: a\r\nContent-Length: 07\r\nContent-Length: 07\r\n\r\n")
	f.Add("OPTIONS * HTTP/1.0\n\n")
	f.Fuzz(func(t *testing.T, input string) {
		head, err := http1.ReadHead(bufio.NewReader(strings.NewReader(input)), maxHead, nil, nil)
		if err != nil {
			return
		}
		var req object.Request
		if r := parseGeneral(string(head), &req, new(replyMode)); r != nil {
			if r.status < 400 || len(r.cause) > 120 || strings.ContainsFunc(r.cause, func(c rune) bool { return c < ' ' || c > '~' || c == '<' }) {
				t.Fatalf("the refusal quotes the client: %d %q", r.status, r.cause)
			}
			return
		}
		// The key is the two joined, so the first slash must be where they meet.
		if strings.Contains(req.Host, "/") || req.Target[0] != '/' && req.Target != "*" {
			t.Fatalf("host %q, target %q", req.Host, req.Target)
		}
		stated, err := http1.ContentLength(req.Header)
		if chunked := req.Header.Has("Transfer-Encoding"); err != nil || chunked && (stated >= 0 || req.Length != http1.Chunked) ||
			!chunked && req.Length != max(stated, 0) {
			t.Fatalf("length %d from %q: %v", req.Length, req.Header, err)
		}

		_, fields := req.Header.Split(func(name string) bool {
			return object.IsAny(name, "Host", "Content-Length", "Transfer-Encoding", "Trailer")
		})
		sent := req.Method + " " + req.Target + " HTTP/1.1\r\nHost: " + req.Host + "\r\n" + string(fields) +
			string(http1.AppendFraming(nil, req.Length)) + "\r\n"
		in := bufio.NewReaderSize(strings.NewReader(sent), len(sent))
		got, err := http.ReadRequest(in)
		if err != nil || got.RequestURI != req.Target || got.Host != req.Host || got.ContentLength != req.Length || in.Buffered() != 0 {
			t.Fatalf("from %q an origin reads %+v, %v", sent, got, err)
		}
	})
}
