package admin

import (
	"bytes"
	"io"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/coldframe-cache/coldframe/internal/memory"
)

const (
	// A head takes headCopies times its length, and fieldCost for each field, as net/http parses it and a handler copies it.
	// connCost covers the first usualHeadCost of that.
	headCopies, fieldCost, usualHeadCost = 3, 192, 16 << 10
	// uploadWindow is how much an HTTP/2 client may send ahead, and http2Cost what its connection takes with that,
	// and with the frames and the stream of a gRPC call that waits its turn.
	uploadWindow = 64 << 10
	http2Cost    = 192<<10 + uploadWindow
)

var outOfMemory = "HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nRetry-After: 5\r\n" +
	"Content-Type: text/plain; charset=utf-8\r\n\r\n" + memory.ErrExhausted.Error() + "\n"

// ChargeInput returns a listener whose connections are charged for what net/http holds before
// any handler could refuse it: a large head, and the buffers of HTTP/2. It is for a server that has had Limit.
func ChargeInput(l net.Listener, budget *memory.Budget) net.Listener {
	return chargedListener{l, budget}
}

type chargedListener struct {
	net.Listener
	budget *memory.Budget
}

func (l chargedListener) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &chargedConn{Conn: c, charge: l.budget.Charge(memory.Connections)}, nil
}

type chargedConn struct {
	net.Conn

	mu     sync.Mutex
	charge memory.Charge
	// headCost is that of the present request's head so far. inBody is set once it is whole.
	headCost                     int64
	begun, http2, inBody, closed bool
}

func (c *chargedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if n == 0 || c.admit(p[:n]) {
		return n, err
	}
	if !c.http2 {
		// net/http would close the connection without a reply. The rest of the head is read, or the close would be a reset.
		_ = c.SetDeadline(time.Now().Add(time.Second))
		_, _ = io.WriteString(c.Conn, outOfMemory)
		_ = c.CloseWrite()
		_, _ = io.Copy(io.Discard, c.Conn)
	}
	return 0, &net.OpError{Op: "read", Err: memory.ErrExhausted}
}

// admit charges for bytes that have arrived, and reports false if there is no room.
func (c *chargedConn) admit(input []byte) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.begun {
		c.begun, c.http2 = true, bytes.HasPrefix(input, []byte("PRI "))
	}
	want := c.charge.Size()
	switch {
	case c.closed:
	case c.http2:
		want = http2Cost
	case !c.inBody:
		c.headCost += int64(headCopies*len(input) + fieldCost*bytes.Count(input, []byte("\n")))
		want = c.headCost - usualHeadCost
	}
	return want <= c.charge.Size() || c.charge.Grow(want-c.charge.Size())
}

// noteState follows the requests of HTTP/1.
func (c *chargedConn) noteState(state http.ConnState) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.inBody = state == http.StateActive; state == http.StateIdle && !c.http2 {
		c.headCost = 0
		c.charge.Release()
	}
}

// CloseWrite lets net/http end a connection without a reset.
func (c *chargedConn) CloseWrite() error {
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		return tcp.CloseWrite()
	}
	return nil
}

func (c *chargedConn) Close() error {
	c.mu.Lock()
	c.closed = true
	c.charge.Release()
	c.mu.Unlock()
	return c.Conn.Close()
}
