package server

import (
	"io"
	"log/slog"
	"net"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/observe/metrics"
)

func TestAFullCacheLeavesASilentCrowdWithTheKernel(t *testing.T) {
	budget := memory.NewBudget(64 << 20)
	budget.SetCopies(48 << 20)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	s := Serve(l, always(new(echo)), Limits{IdleTimeout: time.Hour, Budget: budget}, metrics.New(), slog.New(slog.DiscardHandler))
	t.Cleanup(func() { s.Shutdown(t.Context()) })
	raw, err := l.(*net.TCPListener).SyscallConn()
	check(t, err)
	// A request is accepted after all that came before it, so its answer shows that those have been counted.
	defersAfterARequest := func() bool {
		if got := talk(t, s, "GET / HTTP/1.0\r\nHost: h\r\n\r\n"); got != ok("GET h /", "close") {
			t.Fatalf("got %q", got)
		}
		var seconds int
		check(t, raw.Control(func(fd uintptr) { seconds, err = unix.GetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_DEFER_ACCEPT) }))
		check(t, err)
		return seconds > 0
	}

	var crowd []net.Conn
	for range maxSilent + 10 {
		crowd = append(crowd, send(t, s, ""))
	}
	if !defersAfterARequest() {
		t.Error("any number of silent connections is accepted")
	}
	for _, c := range crowd {
		_, _ = io.WriteString(c, "GET / HTTP/1.0\r\nHost: h\r\n\r\n")
		if got, err := io.ReadAll(c); string(got) != ok("GET h /", "close") {
			t.Fatalf("one of the crowd got %q, %v", got, err)
		}
	}
	if defersAfterARequest() {
		t.Error("connections are still deferred when the crowd has gone")
	}
}
