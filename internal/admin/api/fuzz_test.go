package api

import (
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// No URL or field can add a line of its own to the request that --fetch sends.
func FuzzSubject(f *testing.F) {
	f.Add("https://example.com/a?b#c", "Cookie: a=b")
	f.Add("example.com/a\r\nX: y", "A: b")
	f.Add("example.com", "A: b\r\nX: y")
	f.Fuzz(func(t *testing.T, url, field string) {
		s, err := parseSubject(url, []string{field})
		if err != nil {
			return
		}
		if h := object.Header(s.Header); strings.Count(string(h), "\n") != 2 || h.Get("Host") != string(s.Host) ||
			s.Target[0] != '/' || strings.ContainsAny(string(s.Host)+string(s.Target), " \r\n") {
			t.Errorf("%q %q %q", s.Host, s.Target, s.Header)
		}
	})
}
