package server

import (
	"strings"
	"testing"
	"testing/synctest"

	"github.com/coldframe-cache/coldframe/internal/memory"
)

func TestLargeHeadsAndTrailersAreChargedOrRefused(t *testing.T) {
	const chunked = "POST / HTTP/1.1\r\nHost: h\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n"
	for name, request := range map[string]string{
		"a reply's head": getOf("/large-head"),
		"many fields":    "GET /hit HTTP/1.1\r\nHost: h\r\n" + strings.Repeat("a:\r\n", 5000) + "\r\n",
		"a trailer":      chunked + "Long: " + strings.Repeat("a", 20<<10) + "\r\n\r\n",
	} {
		t.Run(name, func(t *testing.T) {
			onSite(t, 0, func(_ *testing.T, s *site) {
				s.visit(request).expect(200, "")
				synctest.Wait() // until that request has given its charges back
				others := s.budget.Charge(memory.Connections)
				defer others.Release()
				others.Set(s.budget.Available(memory.Connections) - 200<<10)
				s.visit(request).expect(503, "out of memory")
				s.visit(getOf("/hit")).expect(200, "hit")
			})
		})
	}
}
