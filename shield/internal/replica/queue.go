package replica

import (
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/coldframe-cache/coldframe/internal/cache/store"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/pause"
)

const (
	// maxQueued bounds the bytes of a queue: some 4,000 changes. Copies may take half.
	maxQueued = 1 << 20
	// slotOverhead is what a change costs beyond its strings.
	slotOverhead = 192
)

// queue has changes by slot, so a slot is there once however often it changes,
// and no body is kept alive. It is a store.Observer.
type queue struct {
	// added wakes whoever takes from it.
	added    chan struct{}
	deferred prometheus.Counter

	mu      sync.Mutex
	stored  map[store.Slot]struct{}
	retired map[store.Slot]retirement
	bytes   int
	lost    losses
	// taken counts the changes between take and done.
	taken int
}

type retirement struct {
	fetched object.Instant
	// hadCopy is set if there was a copy, and so probably is a replica.
	hadCopy bool
}

// losses says what a receiver may have missed.
type losses struct {
	// copies is set if changes of copies were dropped. A scan of the store makes up for them.
	copies bool
	// retirements is set if any was dropped. The receiver must then drop its replicas before the scan.
	retirements bool
	// contact is set if gossip had declared the receiver dead. It must then scan its own store too.
	contact bool
}

// changes is a part of a queue.
type changes struct {
	retired map[store.Slot]retirement
	stored  []store.Slot
	lost    losses
	// all is set if nothing was left behind.
	all bool
}

func newQueue(deferred prometheus.Counter) *queue {
	return &queue{
		added: make(chan struct{}, 1), deferred: deferred,
		stored: map[store.Slot]struct{}{}, retired: map[store.Slot]retirement{},
	}
}

func slotSize(s store.Slot) int {
	return slotOverhead + len(s.Key) + len(s.Variant.Scope) + len(s.Variant.Vary) + len(s.Variant.Selector)
}

// Stored implements store.Observer.
func (q *queue) Stored(slot store.Slot) {
	q.mu.Lock()
	defer q.mu.Unlock()
	defer pause.Wake(q.added)
	switch _, queued := q.stored[slot]; {
	case queued:
	case q.bytes+slotSize(slot) > maxQueued/2:
		q.lost.copies = true
		q.deferred.Inc()
	default:
		q.stored[slot] = struct{}{}
		q.bytes += slotSize(slot)
	}
}

// Retired implements store.Observer.
func (q *queue) Retired(slot store.Slot, fetched object.Instant, hadCopy bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	defer pause.Wake(q.added)
	// Pages that are never stored must leave room for the retirements that matter.
	limit := maxQueued / 2
	if hadCopy {
		limit = maxQueued
	}
	switch earlier, queued := q.retired[slot]; {
	case queued:
		q.retired[slot] = retirement{max(fetched, earlier.fetched), hadCopy || earlier.hadCopy}
	case q.bytes+slotSize(slot) > limit:
		q.lost.retirements = q.lost.retirements || hadCopy
	default:
		q.retired[slot] = retirement{fetched, hadCopy}
		q.bytes += slotSize(slot)
	}
}

// lose notes losses that happened elsewhere.
func (q *queue) lose(l losses) {
	if l == (losses{}) {
		return
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	q.lost = losses{q.lost.copies || l.copies, q.lost.retirements || l.retirements, q.lost.contact || l.contact}
	pause.Wake(q.added)
}

// take removes about so many bytes of changes, and done must follow. Retirements are taken first:
// one that arrived after a newer copy of the same slot would remove that copy.
func (q *queue) take(bytes int) changes {
	q.mu.Lock()
	defer q.mu.Unlock()
	c, until := changes{lost: q.lost, retired: map[store.Slot]retirement{}}, q.bytes-bytes
	for slot, r := range q.retired {
		if q.bytes <= until {
			break
		}
		c.retired[slot], q.bytes = r, q.bytes-slotSize(slot)
		delete(q.retired, slot)
	}
	for slot := range q.stored {
		if q.bytes <= until {
			break
		}
		c.stored, q.bytes = append(c.stored, slot), q.bytes-slotSize(slot)
		delete(q.stored, slot)
	}
	q.taken, q.lost, c.all = len(c.retired)+len(c.stored)+q.lost.len(), losses{}, q.bytes == 0
	return c
}

// done ends a take, and puts back the changes that have not been passed on, if any.
func (q *queue) done(unsent *changes) {
	if unsent != nil {
		q.lose(unsent.lost)
		for slot, r := range unsent.retired {
			q.Retired(slot, r.fetched, r.hadCopy)
		}
		for _, slot := range unsent.stored {
			q.Stored(slot)
		}
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	q.taken = 0
}

func (q *queue) len() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.stored) + len(q.retired) + q.lost.len() + q.taken
}

func (l losses) len() int {
	if l == (losses{}) {
		return 0
	}
	return 1
}
