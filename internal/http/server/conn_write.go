package server

import (
	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/http/rawconn"
)

// write sends the buffers.
func (c *conn) write(buffers ...[]byte) error {
	c.pending = append(c.vectors[:0], buffers...)
	defer c.dropPending()
	return c.writeUnlessStalled(c.flush)
}

// writeUnlessStalled calls write again after each timeout in which it has made progress. So a client may be as slow as it likes.
func (c *conn) writeUnlessStalled(write func() (progress int64, err error)) error {
	for {
		c.socket.WriteWithin(c.timeout(stallTimeout))
		if n, err := write(); n == 0 || !http1.IsTimeout(err) {
			return err
		}
	}
}

// flush sends as much of what is pending as it can before the deadline.
func (c *conn) flush() (progress int64, err error) {
	if c.secure != nil {
		before := size(c.pending)
		progress, err = c.secure.send(&c.pending)
		c.written += before - size(c.pending)
		return progress, err
	}
	before := c.written
	if c.tryWritePending(); c.pending != nil {
		progress, err = c.socket.WriteBuffers(&c.pending)
		c.written += progress
	}
	return c.written - before, err
}

func (c *conn) dropPending() { c.pending, c.vectors = nil, [2][]byte{} }

func size(buffers [][]byte) (n int64) {
	for _, b := range buffers {
		n += int64(len(b))
	}
	return n
}

// tryWrite returns how much the socket takes at once. It writes only in the
// read loop, and ignores errors: an ordinary write of the rest meets them again.
func (c *conn) tryWrite(buffers ...[]byte) (n int) {
	if c.direct.on {
		n, _ = rawconn.Send(c.direct.fd, buffers...)
	}
	return n
}

// tryWritePending is tryWrite for c.pending, which is nil afterwards if nothing is left.
func (c *conn) tryWritePending() {
	n := c.tryWrite(c.pending...)
	c.written += int64(n)
	if rawconn.Consume(&c.pending, n); len(c.pending) == 0 {
		c.pending = nil
	}
}

func (c *conn) writeSocket(p []byte) (int, error) {
	n := c.tryWrite(p)
	if n == len(p) {
		return n, nil
	}
	rest, err := c.socket.Write(p[n:])
	return n + rest, err
}
