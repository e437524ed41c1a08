package admin

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/memory"
)

func TestALargeHeadNeedsRoomAndABodyOrAHealthCheckDoesNot(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	budget := memory.NewBudget(0)
	server := &http.Server{Handler: http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body) })}
	Limit(server, MaxConnections, budget)
	go func() { _ = server.Serve(ChargeInput(l, budget)) }()
	defer server.Close()
	expect := func(want int, rest string) {
		t.Helper()
		c, err := net.Dial("tcp", l.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		defer c.Close()
		_, _ = io.WriteString(c, "POST / HTTP/1.1\r\nHost: h\r\n"+rest)
		resp, err := http.ReadResponse(bufio.NewReader(c), nil)
		if err != nil {
			t.Fatal(err)
		}
		if resp.Body.Close(); resp.StatusCode != want {
			t.Errorf("%.20q got %d, want %d", rest, resp.StatusCode, want)
		}
	}
	large := strings.Repeat("a:\r\n", 5000) + "\r\n"
	expect(200, large)
	others := budget.Charge(memory.Requests)
	others.Set(1 << 30)
	expect(503, large)
	expect(200, "\r\n")
	expect(200, "Content-Length: 100000\r\n\r\n"+strings.Repeat("a", 100_000))
}
