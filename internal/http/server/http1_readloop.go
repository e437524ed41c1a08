package server

import (
	"bytes"
	"errors"
	"syscall"

	"github.com/coldframe-cache/coldframe/internal/http/rawconn"
)

// A net.Conn learns that its socket is empty by a read that fails, which is one system
// call in three of a hit. It must: each Read forgets what the poller has seen so far.
// A sprint stays inside one raw Read for as long as hits come, so nothing is
// forgotten, and the kernel says with each read whether more is waiting.

// stage is where a sprint has left its connection.
type stage uint8

const (
	// awaiting has yet to claim its next request, and begun has looked it up.
	awaiting stage = iota
	begun
	ended
)

// sprinter is a connection's part in that.
type sprinter struct {
	// lap is conn.lap, bound once. able is then set if the system can do it.
	lap   func(fd uintptr) bool
	able  bool
	stage stage

	// on is set during a sprint, and direct is then the way to the socket.
	on     bool
	direct direct
}

// sprint answers requests until one needs more than a reply that is at hand and can be sent at once.
func (c *conn) sprint() stage {
	s := &c.sprinter
	if s.lap == nil {
		s.able, s.lap = openDirect(c.socket.Raw), c.lap
	}
	if s.stage = awaiting; s.able {
		s.on = true
		defer func() { s.on = false }()
		_ = c.socket.Raw.Read(s.lap) // the next ordinary read meets the same error
	}
	return s.stage
}

// lap answers what has arrived, and reports false to wait for more. Nothing in it may
// close the socket, or wait for a read: it holds the socket's lock for that.
func (c *conn) lap(fd uintptr) (over bool) {
	s := &c.sprinter
	s.direct.fd, s.direct.empty = fd, false
	for {
		if _, err := c.in.Peek(1); err != nil {
			return !errors.Is(err, syscall.EAGAIN)
		}
		if in, _ := c.in.Peek(c.in.Buffered()); in[0] < 'A' || !bytes.HasSuffix(in, []byte("\r\n\r\n")) {
			return true // the head may not be whole
		}
		if s.stage = ended; !c.idle.CompareAndSwap(true, false) {
			return true
		}
		if c.begin(); !c.answered || c.req.Length != 0 || c.reply.Stream != nil || c.reply.Body.Len() > maxPrompt && !c.dash(fd) {
			s.stage = begun
			return true
		}
		if !c.finish() {
			return true
		}
		s.stage = awaiting
	}
}

// dash starts on a large reply, and reports whether the socket has taken all of it without a wait. writeWhole must follow.
func (c *conn) dash(fd uintptr) bool {
	if c.overflow {
		return false
	}
	c.countLargeHit()
	c.queueWhole()
	if !c.offerTwin(fd) && c.secure == nil {
		c.account.sent += c.tryWritePending()
	}
	return c.pending == nil
}

// readSocket fails with EAGAIN in a sprint, which crypto/tls takes for a passing error.
func (c *conn) readSocket(p []byte) (int, error) {
	if c.sprinter.on {
		return c.sprinter.direct.read(p)
	}
	return c.socket.Read(p)
}

// tryWrite returns how much the socket takes at once in a sprint. An ordinary write of the rest finds out why not more.
func (c *conn) tryWrite(buffers ...[]byte) (n int) {
	if c.sprinter.on {
		n, _ = rawconn.Send(c.sprinter.direct.fd, buffers...)
	}
	return n
}

// tryWritePending takes that off c.pending, which is nil if nothing is left.
func (c *conn) tryWritePending() int64 {
	n := c.tryWrite(c.pending...)
	if rawconn.Consume(&c.pending, n); len(c.pending) == 0 {
		c.pending = nil
	}
	return int64(n)
}

func (c *conn) writeSocket(p []byte) (int, error) {
	n := c.tryWrite(p)
	if n == len(p) {
		return n, nil
	}
	rest, err := c.socket.Write(p[n:])
	return n + rest, err
}
