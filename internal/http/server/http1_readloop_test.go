package server

import (
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// hits answers /hit at once, and /held as soon as it is let go. The rest is echo's.
type hits struct {
	echo
	held, letGo chan struct{}
	server      *Server
}

func (h *hits) Lookup(req *object.Request, reply *object.Reply) bool {
	switch req.Target {
	case "/held":
		h.held <- struct{}{}
		<-h.letGo
	case "/bug":
		panic("a bug")
	case "/hit":
	default:
		return h.echo.Lookup(req, reply)
	}
	reply.Head, reply.Body, reply.Length = object.Head{Status: 200, Reason: "OK"}, object.BodyOf([]byte("hit")), 3
	return true
}

// Whatever arrives while the read loop is busy, the client's end included, is seen without more coming after it.
func TestTheReadLoopMissesNothing(t *testing.T) {
	const head = " HTTP/1.1\r\nHost: h\r\n\r\n"
	hit := ok("hit", "")
	for name, tc := range map[string][2]string{
		"the end":                   {"", ""},
		"a hit and the end":         {"GET /hit" + head, hit},
		"more than the buffer has":  {strings.Repeat("GET /hit"+head, 1000), strings.Repeat(hit, 1000)},
		"a miss between hits":       {"GET /hit" + head + "GET /a" + head + "GET /hit" + head, hit + ok("GET h /a", "") + hit},
		"an empty line":             {"\r\nGET /hit" + head, hit},
		"a body that ends as heads": {"POST /b HTTP/1.1\r\nHost: h\r\nContent-Length: 4\r\n\r\n\r\n\r\n", ok("POST h /b \r\n\r\n", "")},
		"the last request":          {"GET /hit HTTP/1.1\r\nHost: h\r\nConnection: close\r\n\r\n", ok("hit", "close")},
	} {
		t.Run(name, func(t *testing.T) {
			c, h := inReadLoop(t)
			_, _ = io.WriteString(c, "GET /held"+head)
			<-h.held
			_, _ = io.WriteString(c, tc[0])
			_ = c.CloseWrite()
			close(h.letGo)
			if got, err := io.ReadAll(c); string(got) != hit+tc[1] || err != nil {
				t.Errorf("got %.300q, %v", got, err)
			}
		})
	}
}

func TestAPanicInTheReadLoopEndsItsConnection(t *testing.T) {
	c, _ := inReadLoop(t)
	_, _ = io.WriteString(c, "GET /bug HTTP/1.1\r\nHost: h\r\n\r\n")
	if got, _ := io.ReadAll(c); len(got) > 0 {
		t.Errorf("got %q", got)
	}
}

// A read that makes TLS's buffer grow may look for idle connections to close, and find its own.
func TestAConnectionInTheReadLoopCanBeClosedToMakeRoom(t *testing.T) {
	c, h := inReadLoop(t)
	_, _ = io.WriteString(c, "GET /held HTTP/1.1\r\nHost: h\r\n\r\n")
	<-h.held
	defer close(h.letGo)
	h.server.mu.Lock()
	defer h.server.mu.Unlock()
	for held := range h.server.conns {
		held.idle.Store(true)
	}
	if !h.server.closeOldest(new(object.Now()), 0, func(*conn) bool { return true }) {
		t.Error("it was not closed")
	}
}

// inReadLoop returns a connection whose first request has been answered.
func inReadLoop(t *testing.T) (*net.TCPConn, *hits) {
	h := &hits{held: make(chan struct{}), letGo: make(chan struct{})}
	h.server = serve(t, h, time.Hour)
	c := send(t, h.server, "GET /hit HTTP/1.1\r\nHost: h\r\n\r\n")
	if _, err := io.ReadFull(c, make([]byte, len(ok("hit", "")))); err != nil {
		t.Fatal(err)
	}
	return c, h
}
