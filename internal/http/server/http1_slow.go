package server

import (
	"slices"
	"time"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// promptTimeout is how long a client has to take a whole reply before the memory
// that it keeps alive is charged. A hit that is taken in time is never charged.
const promptTimeout = 50 * time.Millisecond

// writeSlowly sends what is pending of a whole reply, to a client that has not taken it promptly.
func (c *http1Conn) writeSlowly(req *object.Request) error {
	c.deadlinesDue = 0 // the idle time starts after the write
	before, after, opened := c.openBody()
	cost := requestCost(req) + c.sendingCost() + c.x.reply.Body.Len() + int64(cap(c.out)+c.x.reply.HiddenSize)
	if !c.overflow && !c.grow(cost) {
		c.server.metrics.Shed.WithLabelValues("reader").Inc()
		return memory.ErrExhausted
	}
	if err := c.write(before...); err != nil || !opened {
		return err
	}
	if err := c.pump(req, false); err != nil {
		return err
	}
	return c.write(after...)
}

// openBody splits what is pending around the rest of a large body, and makes that the reply's stream, which can be revoked.
func (c *http1Conn) openBody() (before, after [][]byte, opened bool) {
	pending, r := slices.Clone(c.pending), &c.x.reply
	c.dropPending()
	whole := r.Body.Bytes()
	i := slices.IndexFunc(pending, func(b []byte) bool {
		return len(b) > 0 && len(whole) > 0 && &b[len(b)-1] == &whole[len(whole)-1]
	})
	if len(pending) == 0 || i < 0 && r.Body.InStorage() {
		r.Body, r.Source = object.Body{}, object.Source{} // it has been sent, or copied behind its head
	}
	if !r.Body.InStorage() {
		return pending, nil, false
	}
	r.OpenBody(c.ctx, int64(len(whole)-len(pending[i])))
	pending[i] = nil
	return pending[:i], pending[i+1:], true
}
