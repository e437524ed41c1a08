package server

import (
	"slices"
	"time"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// promptTimeout is how long a client has to take a whole reply before the memory
// that it holds goes on the books. A hit that is taken in time costs no bookkeeping.
const promptTimeout = 50 * time.Millisecond

// writeSlowly sends what is pending of a whole reply, to a client that has not taken it promptly.
func (c *conn) writeSlowly() error {
	c.deadlinesDue = 0 // the idle time starts after the write
	req := c.reply.Source.Request
	before, body, after := c.openBody()
	if body != nil {
		defer body.Close()
	}
	held := c.requestCost() + c.reply.Body.Len() + int64(cap(c.out)+c.reply.HiddenSize)
	if !c.overflow && !c.grow(held) {
		c.server.metrics.Shed.WithLabelValues("reader").Inc()
		return memory.ErrExhausted
	}
	c.allowWrite()
	if err := c.write(before...); err != nil || body == nil {
		return err
	}
	if err := c.pump(req, body, false); err != nil {
		return err
	}
	c.allowWrite()
	return c.write(after...)
}

// openBody splits what is pending around the rest of a large body, and returns that as a stream, which can be revoked.
func (c *conn) openBody() (before [][]byte, body object.Stream, after [][]byte) {
	pending, r := slices.Clone(c.pending), &c.reply
	c.pending, c.vectors = nil, [2][]byte{}
	whole := r.Body.Bytes()
	i := slices.IndexFunc(pending, func(b []byte) bool {
		return len(b) > 0 && len(whole) > 0 && &b[len(b)-1] == &whole[len(whole)-1]
	})
	if len(pending) == 0 || i < 0 && r.Body.InStorage() {
		r.Body, r.Source = object.Body{}, object.Source{} // it has been sent, or copied behind its head
	}
	if !r.Body.InStorage() {
		return pending, nil, nil
	}
	r.OpenBody(c.ctx, int64(len(whole)-len(pending[i])))
	pending[i] = nil
	return pending[:i], r.Stream, pending[i+1:]
}

func (c *conn) requestCost() int64 {
	if c.secure != nil {
		return int64(requestCost(&c.req)) + sendingCost
	}
	return int64(requestCost(&c.req))
}

// requestCost is what a request holds while it waits: a deeper stack, a goroutine
// that watches for a hang-up, a lean buffer, and a clone of its head, parsed if it is under VCL.
func requestCost(req *object.Request) int {
	return 12<<10 + http1.LeanPieceSize + 2*len(req.Target) + len(req.Header) + int(memory.FieldsCost(req.Header))
}
