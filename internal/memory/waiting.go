package memory

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/coldframe-cache/coldframe/internal/object"
)

const (
	// largestFetch is about the most that a fetch with a head of usual size costs.
	largestFetch = 64 << 10
	// maxLeaving is the most that shed waiters and their fetches may still take when another is shed for a newcomer.
	maxLeaving = 2 << 20
)

// WaitingRoom bounds the memory of the requests that wait for the next hop, and of the fetches that they wait for.
//
// That memory is charged elsewhere, and the store evicts to make room for it. The waiting room only adds
// it up. Whenever the sum is over its limit (share.go), it sheds a waiter (victim.go).
type WaitingRoom struct {
	budget *Budget
	// used is the cost of the tickets, of their requests, and what Add has added.
	used atomic.Int64
	// leaving is the cost of those that have been shed, and whose goroutines have yet to end them.
	leaving atomic.Int64

	mu sync.Mutex
	// copies is the most that the copies have taken since the waiting room began to fill. If a
	// moment's peak evicts some, the memory that it leaves free is not for the waiters to take.
	copies int64
	// fullUntil is how long the cache counts as full, since what a crowd has evicted takes time to come back.
	fullUntil object.Instant
	waiters   waiters
}

// Ticket is one waiter's entry in the waiting room.
type Ticket struct {
	room    *WaitingRoom
	url     string
	cost    int64
	request *RequestCost
	// These tell the waiter that it has been shed. The first two may be nil.
	cancel  context.CancelCauseFunc
	shed    chan struct{}
	wasShed atomic.Bool
	since   object.Instant
	// unsafe is set for a request such as a POST, which the origin may be carrying out while it waits.
	unsafe bool
	// fetch is what StartedFetch has noted. discounted is that once the waiter is shed, and until it leaves.
	fetch, discounted int64
	// leaving is this ticket's part of the room's leaving.
	leaving int64

	position
}

// Waiting returns the budget's waiting room.
func (b *Budget) Waiting() *WaitingRoom { return &b.waiting }

// Used returns the memory that waiting takes.
func (r *WaitingRoom) Used() int64 { return r.used.Load() }

// Add changes that by the cost of a fetch that has waiters. It goes when they do, so it needs no ticket.
func (r *WaitingRoom) Add(change int64) { r.used.Add(change) }

// AddLeaving changes the cost of the fetches that have been cancelled, and have yet to end.
func (r *WaitingRoom) AddLeaving(change int64) { r.leaving.Add(change) }

// Enter adds a waiter for the URL, which costs so much beyond its request. request may be nil.
//
// If the waiter is shed, which can be before Enter returns, it has left the waiting room and shed is
// called. That happens under the room's lock, so shed must not wait for anything. Leave must follow either way.
func (r *WaitingRoom) Enter(url string, cost int64, request *RequestCost, shed func()) *Ticket {
	return r.enter(&Ticket{url: url, cost: cost, request: request, cancel: func(error) { shed() }})
}

// EnterRequest is Enter for a request that waits under ctx. To shed it, cancel is called with ErrExhausted.
// It may be nil: to watch the ticket's Shed channel is cheaper than a context made for the purpose.
func (r *WaitingRoom) EnterRequest(ctx context.Context, req *object.Request, cost int64, cancel context.CancelCauseFunc) *Ticket {
	request, url := requestCostOf(ctx), URLOf(req)
	if request != nil && request.page != "" {
		url = request.page
	}
	return r.enter(&Ticket{url: url, cost: cost, request: request, unsafe: !req.Safe(), cancel: cancel})
}

func (r *WaitingRoom) enter(t *Ticket) *Ticket {
	t.room, t.since = r, object.Now()
	r.mu.Lock()
	defer r.mu.Unlock()
	// The free memory changes from moment to moment. So that this does not shed many who have been
	// let in, a newcomer displaces only about as much as it and its fetch will take.
	enough := r.Used() - largestFetch
	r.waiters.add(t)
	if r.used.Add(t.cost+t.request.addTickets(1)) <= r.leastShare()/2 {
		r.waiters.dropIndex()
	}
	for t.queued() && r.Used() > enough && r.overLimit(t.since) {
		// In a burst, newcomers arrive faster than those whom they displace can leave.
		victim := t
		if r.leaving.Load() < maxLeaving {
			victim = r.waiters.victim(t)
		}
		r.shed(victim)
	}
	return t
}

func (r *WaitingRoom) shed(t *Ticket) {
	t.discounted, t.leaving = t.fetch, r.remove(t)+t.fetch
	r.used.Add(-t.discounted)
	r.leaving.Add(t.leaving)
	r.budget.Refuse(Requests)
	if t.request != nil {
		t.request.shed.Store(true)
	}
	if t.wasShed.Store(true); t.shed != nil {
		close(t.shed)
	}
	if t.cancel != nil {
		t.cancel(ErrExhausted)
	}
}

// remove returns the cost that the ticket takes with it.
func (r *WaitingRoom) remove(t *Ticket) int64 {
	r.waiters.remove(t)
	cost := t.cost + t.request.addTickets(-1)
	r.used.Add(-cost)
	return cost
}

// Shed returns a channel that is closed when the waiter is shed.
func (t *Ticket) Shed() <-chan struct{} {
	t.room.mu.Lock()
	defer t.room.mu.Unlock()
	if t.shed == nil {
		if t.shed = make(chan struct{}); t.WasShed() {
			close(t.shed)
		}
	}
	return t.shed
}

// WasShed reports whether that has happened.
func (t *Ticket) WasShed() bool { return t.wasShed.Load() }

// CancelOnShed replaces the cancel function, with nil for none. A new one is called at once if the waiter has been shed already.
func (t *Ticket) CancelOnShed(cancel context.CancelCauseFunc) {
	t.room.mu.Lock()
	defer t.room.mu.Unlock()
	if t.cancel = cancel; cancel != nil && t.WasShed() {
		cancel(ErrExhausted)
	}
}

// Leave ends the wait. It may be called more than once, and after the waiter was shed.
func (t *Ticket) Leave() {
	t.room.mu.Lock()
	defer t.room.mu.Unlock()
	if t.queued() {
		t.room.remove(t)
		return
	}
	t.room.used.Add(t.discounted)
	t.room.leaving.Add(-t.leaving)
	t.discounted, t.leaving = 0, 0
}

// StartedFetch notes a fetch that Add has counted, and that ends if this waiter is shed. That takes
// a moment, in which more waiters would otherwise be shed for the same memory.
func (t *Ticket) StartedFetch(cost int64) {
	t.room.mu.Lock()
	defer t.room.mu.Unlock()
	t.fetch = cost
}

// Abandon marks the ticket as that of a fetch whose clients have all gone. It is shed before older ones.
func (t *Ticket) Abandon() {
	t.room.mu.Lock()
	defer t.room.mu.Unlock()
	if t.queued() {
		t.queue.remove(t)
		t.room.waiters.abandoned.push(t)
	}
}
