package server

import (
	"time"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// This file keeps a crowd that has yet to ask for anything from emptying the cache.
//
// A connection is incomplete from when it is accepted until its first head has been read, and again while a later
// head arrives in parts. The budget limits what all such connections take. At that limit nobody is refused: new
// connections stay in the kernel's queue and heads in their sockets, until others are complete or have stalled.

const (
	// stalledAfter is how long a connection may be incomplete while others wait. It allows for lost packets and busy
	// clients. Once one has taken longer, the crowd has probably stalled, and the rest of it gets only minIdle.
	stalledAfter = 3 * time.Second
	// A head waits for maxHeadWait for room, and looks for it at each headWaitInterval.
	maxHeadWait      = 5 * time.Second
	headWaitInterval = 50 * time.Millisecond
)

// fitsIncomplete reports whether incomplete connections may take n bytes more, and closes stalled ones to that end.
func (s *Server) fitsIncomplete(n int64) bool {
	if s.limits.Budget.FitsIncomplete(n) {
		return true
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	now, timeout := object.Now(), stalledAfter
	if now < s.stalledUntil {
		timeout = minIdle
	}
	for s.closeOldest(&s.nextStalledSearch, timeout, (*conn).isIncomplete) {
		s.stalledUntil = now.Add(2 * minIdle)
		if s.limits.Budget.FitsIncomplete(n) {
			return true
		}
	}
	return false
}

// growIncomplete adds to a charge for more of a head or a handshake. It waits for room if need be.
func (c *conn) growIncomplete(charge *memory.Charge, n int64) bool {
	for began := object.Now(); !c.server.fitsIncomplete(n); time.Sleep(headWaitInterval) {
		if c.ctx.Err() != nil || object.Now().Sub(began) >= maxHeadWait {
			return false
		}
	}
	c.addIncomplete(n)
	return c.server.grow(charge, n)
}

func (c *conn) addIncomplete(n int64) {
	c.incomplete.Add(n)
	c.server.limits.Budget.AddIncomplete(n)
}

func (c *conn) isIncomplete() bool { return c.incomplete.Load() != 0 }

// endIncomplete is called when a head has been read, and when the connection ends.
func (c *conn) endIncomplete() {
	if c.isIncomplete() {
		c.server.limits.Budget.AddIncomplete(-c.incomplete.Swap(0))
	}
}
