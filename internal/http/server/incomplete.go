package server

import (
	"time"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// This file keeps a crowd that has yet to ask for anything from emptying the cache.
//
// A connection is incomplete during its TLS handshake, and while a head arrives in parts. The budget limits what all
// such connections take. At that limit nobody is refused: new connections stay in the kernel's queue and heads in
// their sockets, until others are complete or have stalled. A connection that only sits there is idle, not incomplete.

const (
	// stalledAfter is how long a connection may be incomplete while others wait. A slow network can take 5 s.
	stalledAfter = 6 * time.Second
	// A head waits for maxHeadWait for room, and looks for it at each headWaitInterval.
	maxHeadWait      = stalledAfter + 2*time.Second
	headWaitInterval = 50 * time.Millisecond
)

// fitsIncomplete reports whether incomplete connections may take n bytes more, and closes stalled ones to that end.
func (s *Server) fitsIncomplete(n int64) bool {
	for !s.limits.Budget.FitsIncomplete(n) {
		if !s.closeStalled() {
			return false
		}
	}
	return true
}

func (s *Server) closeStalled() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.closeOldest(&s.nextStalledSearch, stalledAfter, (*conn).isIncomplete)
}

// beginIncompleteHead counts the connection as incomplete, and charges what it has read of a head. It waits for room
// if need be, and does not count meanwhile: enough waiting connections would leave none for the heads that have begun.
func (c *conn) beginIncompleteHead() bool {
	head := headCopies * int64(c.in.Buffered())
	// It counts before the check, which may wait for a lock while further connections are accepted.
	c.addIncomplete(c.idleCost() + head)
	// This is less than a handshake needs, also under TLS, so that a crowd of handshakes holds up no head.
	if needed := connCost + head; !c.server.fitsIncomplete(needed) {
		c.server.queuedHeads.Add(1)
		defer c.server.queuedHeads.Add(-1)
		if c.endIncomplete(); !c.awaitRoom(needed) {
			return false
		}
		c.addIncomplete(c.idleCost() + head)
	}
	return c.grow(head)
}

// growIncomplete adds to a charge for more of a head or a handshake. It waits for room if need be.
func (c *conn) growIncomplete(charge *memory.Charge, n int64) bool {
	if !c.awaitRoom(n) {
		return false
	}
	c.addIncomplete(n)
	return c.server.grow(charge, n)
}

// awaitRoom reports whether incomplete connections come to have room for n bytes more within maxHeadWait.
func (c *conn) awaitRoom(n int64) bool {
	for began := object.Now(); !c.server.fitsIncomplete(n); time.Sleep(headWaitInterval) {
		if c.ctx.Err() != nil || object.Now().Sub(began) >= maxHeadWait {
			return false
		}
	}
	return true
}

func (c *conn) addIncomplete(n int64) {
	c.incomplete.Add(n)
	c.server.limits.Budget.AddIncomplete(n)
}

func (c *conn) isIncomplete() bool { return c.incomplete.Load() != 0 }

// endIncomplete is called when a handshake is done or a head has been read, and when the connection ends.
func (c *conn) endIncomplete() {
	if c.isIncomplete() {
		c.server.limits.Budget.AddIncomplete(-c.incomplete.Swap(0))
	}
}
