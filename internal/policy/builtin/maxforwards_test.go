package builtin

import (
	"slices"
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestMaxForwardsCountsDown(t *testing.T) {
	p := newPolicy(defaults, nil, quiet)
	for _, tt := range []struct{ method, sent, want string }{
		{"OPTIONS", "Max-Forwards: 1", "0"},
		{"TRACE", "max-forwards: 10", "9"},
		{"TRACE", "Max-Forwards: 99999999999999999999", "2147483646"},
		{"OPTIONS", "Max-Forwards: -1", "-1"},
		{"OPTIONS", "", ""},
		{"GET", "Max-Forwards: 0", "0"},
		{"POST", "Max-Forwards: 3", "3"},
	} {
		req := get(stranger, tt.sent)
		req.Method = tt.method
		if got := strings.Join(slices.Collect(receive(t, p, req).Header.Values("Max-Forwards")), ","); got != tt.want {
			t.Errorf("%s with %q: the origin gets %q, want %q", tt.method, tt.sent, got, tt.want)
		}
	}
}

func TestMaxForwardsOfZeroEndsAtTheEdge(t *testing.T) {
	p := newPolicy(defaults, nil, quiet)
	for method, want := range map[string]string{
		"OPTIONS": "",
		"TRACE":   "TRACE / HTTP/1.1\r\nHost: site\r\nVia: 1.1 front\r\nMax-Forwards: 0\r\n\r\n",
	} {
		req := get(stranger, "Via: 1.1 front|Cookie: id=1|Authorization: x|X-Secret: 1|Max-Forwards: 0")
		req.Method = method
		var reply object.Reply
		if p.Receive(req, &reply) || reply.Status != 200 || string(reply.Body.Bytes()) != want || reply.Length != int64(len(want)) {
			t.Errorf("%s: got %d, %q", method, reply.Status, reply.Body.Bytes())
		}
	}
}
