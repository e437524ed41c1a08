// Package body keeps response bodies in memory, and charges them to the node's budget.
//
// A body arrives as a Growing, which many clients read while one fetch writes it. Once it is
// complete it is an object.Body: plain bytes if it is small, and otherwise a buffer, which is
// the object.Storage for memory. A disk cache would add its own Storage here.
package body

import (
	"sync"
	"sync/atomic"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// maxPlain is the longest body that a slow reader may simply keep.
const maxPlain = 32 << 10

// Tracker accounts for one node's large bodies, which can outlive their copies in the store.
type Tracker struct {
	budget    *memory.Budget
	maxObject int64
	revoked   atomic.Uint64

	// reserving makes growing bodies ask for room one at a time, and copying lets one sendfile copy be made at a time.
	reserving, copying sync.Mutex
	// nextHuge is the earliest time for another sendfile copy of huge pages. copying guards it.
	nextHuge object.Instant

	// mu may be taken while the store is locked. So nothing that evicts, such as a growing charge, may run under it.
	mu sync.Mutex
	// retained has the buffers that only readers still need, and sendfiles those that have a sendfile copy.
	retained, sendfiles map[*buffer]struct{}
}

// NewTracker returns a tracker that collects no body over maxObject bytes. A budget can have only one.
func NewTracker(budget *memory.Budget, maxObject int64) *Tracker {
	t := &Tracker{budget: budget, maxObject: maxObject, retained: map[*buffer]struct{}{}, sendfiles: map[*buffer]struct{}{}}
	budget.ReclaimBodies = func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.reclaim()
	}
	return t
}

// Revoked counts the bodies that have been taken from slow readers.
func (t *Tracker) Revoked() uint64 { return t.revoked.Load() }

// Track puts a large body of plain bytes in a buffer. It returns any other body as it is.
func (t *Tracker) Track(b object.Body) object.Body {
	if b.InStorage() || b.Len() <= maxPlain {
		return b
	}
	return object.BodyIn(t.newBuffer(b.Bytes()), b.Len())
}

// reclaim revokes references and closes sendfile copies until both are within their limits. t.mu is held.
func (t *Tracker) reclaim() {
	for len(t.retained) > 0 && t.budget.Overdrawn() {
		idlest(t.retained, (*buffer).lastRead).revoke()
	}
	for len(t.sendfiles) > 0 && t.budget.Used(memory.Sendfile) > t.budget.ForSendfile() {
		idlest(t.sendfiles, (*buffer).lastSent).closeSendfile()
	}
}

// idlest returns the buffer that has gone unused the longest, or nil if there is none.
func idlest(buffers map[*buffer]struct{}, lastUse func(*buffer) object.Instant) (found *buffer) {
	for b := range buffers {
		if found == nil || lastUse(b) < lastUse(found) {
			found = b
		}
	}
	return found
}

// reserve lets a body that is to be stored grow to the size. Such bodies, and the
// retained ones, may take half of the budget. Small ones may take an eighth more,
// so that a few large and slow ones cannot keep all the pages out.
//
// A crowd's first bodies must not take what the rest of it needs to be served at all.
// So unless a large body is the only one, it leaves a quarter of the budget unused.
func (t *Tracker) reserve(charge *memory.Charge, size int64) bool {
	t.reserving.Lock()
	defer t.reserving.Unlock()
	total := t.budget.Size()
	limit, more := max(total/2, t.maxObject+1), size-charge.Size()
	if size <= total/256 {
		limit += total / 8
	}
	growing := t.budget.Used(memory.Growing)
	crowding := size > 2*firstBuffer && growing > charge.Size() && t.budget.Available(memory.Growing)-more < total/4
	if crowding || growing+t.budget.Used(memory.Retained)+more > limit {
		t.budget.Refuse(memory.Growing)
		return false
	}
	return charge.Grow(more)
}
