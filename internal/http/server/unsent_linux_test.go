package server

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// unsentLimits counts the server's sockets by what the kernel says that their limit is.
func unsentLimits(t *testing.T, s *Server) map[int]int {
	t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	limits := map[int]int{}
	for c := range s.conns {
		_ = c.socket.Raw.Control(func(fd uintptr) { // a closed one has no limit
			limit, err := unix.GetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT)
			check(t, err)
			limits[limit]++
		})
	}
	return limits
}

func TestTheKernelQueuesLittleForAClient(t *testing.T) {
	s, h := start(t, time.Hour)
	send(t, s, getOf("/wait"))
	<-h.waiting
	defer close(h.release)
	if got := unsentLimits(t, s); len(got) != 1 || got[maxUnsent] != 1 {
		t.Errorf("before its first reply, the socket has the limit %v", got)
	}
}

func TestOnlySoManyConnectionsThatComeBackForLargeHitsMayQueueMore(t *testing.T) {
	s := serve(t, &sized{withFile{storage: storage{bytes: make([]byte, 1<<20)}}}, time.Hour)
	ask := func(c net.Conn, method string, n, times int) {
		t.Helper()
		for range times {
			_, _ = fmt.Fprintf(c, "%s /plain/%d HTTP/1.1\r\nHost: h\r\n\r\n", method, n)
			resp, err := http.ReadResponse(bufio.NewReader(c), &http.Request{Method: method})
			check(t, err)
			_, err = io.Copy(io.Discard, resp.Body)
			resp.Body.Close()
			check(t, err)
		}
	}
	expect := func(narrow, raised int) {
		t.Helper()
		if got := unsentLimits(t, s); got[maxUnsent] != narrow || got[raisedUnsent] != raised {
			t.Fatalf("the sockets have the limits %v, want %d narrow and %d raised", got, narrow, raised)
		}
	}
	const large = maxUnsent + 1
	ask(send(t, s, ""), "GET", large, largeHits-1)
	ask(send(t, s, ""), "GET", maxUnsent, 2*largeHits)
	ask(send(t, s, ""), "HEAD", large, 2*largeHits)
	expect(3, 0)

	var clients []*net.TCPConn
	for range maxRaised + 1 {
		clients = append(clients, send(t, s, ""))
		ask(clients[len(clients)-1], "GET", large, 1+largeHits) // the first is not counted
	}
	expect(4, maxRaised)

	clients[0].Close()
	for len(s.raised) == maxRaised {
		time.Sleep(time.Millisecond)
	}
	ask(clients[maxRaised], "GET", large, 1)
	expect(3, maxRaised)
}
