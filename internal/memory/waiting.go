package memory

import (
	"container/heap"
	"container/list"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

const (
	// largestFetch is about the most that a fetch with a head of usual size costs.
	largestFetch = 64 << 10
	// minMargin is what the clients of a burst take while they connect and while they are refused.
	minMargin = 8 << 20
	// maxLeaving is the most that displaced waiters and their fetches may still hold when another is displaced.
	maxLeaving = 2 << 20
	// stuckAfter is how long an unsafe request waits before it can be shed for another.
	stuckAfter = 10 * time.Second
	// fullFor is how long a cache that was full counts as such.
	fullFor = 5 * time.Minute
)

// WaitingRoom bounds the memory of the requests that wait for the next hop, and of the fetches that they wait for.
//
// That memory is charged elsewhere, and the store evicts to make room for it. The room only adds it
// up, and sheds a waiter whenever the sum is over its share and the copies would have to give way further.
// So waiters may use all the memory that is free, but can evict only the colder half of a full cache.
type WaitingRoom struct {
	budget *Budget
	// used is the cost of the tickets, of their requests, and what Add has added.
	used atomic.Int64
	// leaving is the cost of those that have been shed, and whose goroutines have yet to end them.
	leaving atomic.Int64

	mu sync.Mutex
	// copies is the most that the copies have taken since the room began to fill. If a
	// moment's peak evicts some, the memory that it leaves free is not for the waiters to take.
	copies int64
	// fullUntil is how long the cache counts as full, since what a crowd has evicted takes time to come back.
	fullUntil object.Instant
	byURL     map[string]*crowd
	// crowds has the URL with the most waiters first.
	crowds crowdHeap
	// Most tickets are in one of these lists, oldest first. Shedding the oldest lets a quick request
	// through when many URLs are stuck. But if the origin is merely slower than the requests come, every
	// one of them would be shed just before its answer. So up to half of the waiters are protected.
	protected, unprotected list.List
	// abandoned has the tickets that go before those.
	abandoned list.List
}

// Ticket is one waiter's place in the room.
type Ticket struct {
	room    *WaitingRoom
	cost    int64
	request *RequestCost
	shed    func()
	since   object.Instant
	// unsafe is set for a request such as a POST, which the origin may be carrying out while it waits.
	unsafe bool
	// fetch is what StartedFetch has noted. discounted is that once the waiter is shed, and until it leaves.
	fetch, discounted int64
	// leaving is this ticket's part of the room's leaving.
	leaving int64

	// crowd is nil once the ticket has left.
	crowd          *crowd
	inCrowd, inAge *list.Element
	// ages is the room's list that inAge belongs to.
	ages *list.List
}

// Waiting returns the budget's waiting room.
func (b *Budget) Waiting() *WaitingRoom { return &b.waiting }

// Used returns the memory that waiting takes.
func (r *WaitingRoom) Used() int64 { return r.used.Load() }

// Add changes that by the cost of a fetch that has waiters. It goes when they do, so it needs no ticket.
func (r *WaitingRoom) Add(change int64) { r.used.Add(change) }

// AddLeaving changes the cost of the fetches that have been cancelled, and have yet to end.
func (r *WaitingRoom) AddLeaving(change int64) { r.leaving.Add(change) }

// leastShare is what waiters may always take. It is well under the quarter of the budget that a
// cache which is three quarters full has free, since clients that are still connecting need room too.
func (r *WaitingRoom) leastShare() int64 { return spare + r.budget.size/8 }

// share is what waiters may take even if copies must go for it.
//
// A cache with room to spare has everything that was asked for, and should keep it. A full one is evicting all
// the time, and its colder half is worth less than the visitors of a busy site, whose origin may only be slow.
func (r *WaitingRoom) share() int64 {
	b, now := r.budget, object.Now()
	if b.size-r.copies-b.Used(Retained)-b.Used(Twins)-b.Used(Other) < b.size/10 {
		r.fullUntil = now.Add(fullFor)
	}
	if r.fullUntil != 0 && now < r.fullUntil {
		return spare + b.size/2
	}
	return r.leastShare()
}

// over reports whether a waiter must go.
func (r *WaitingRoom) over() bool {
	b := r.budget
	// A call to a shield has its window from the start.
	used := r.Used() + b.Used(Windows)
	if copies := b.copies.Load(); copies > r.copies || used <= r.leastShare()/2 {
		r.copies = copies
	}
	if used <= r.share() {
		return false
	}
	// The newest waiters' fetches are counted here before they are charged.
	load := max(b.load(), used)
	free := b.size + spare - load - r.copies - b.Used(Retained) - b.Used(Twins)
	// The margins are for what is charged before its owner has entered, and after it was shed.
	return free < max(b.sixteenths(1), minMargin) || b.sixteenths(limits[Fetches].all)-load < b.sixteenths(1)/2
}

// Enter adds a waiter for the URL, which costs so much beyond its request. request may be nil.
//
// If the waiter is shed, which can be before Enter returns, it has left the room and shed is
// called. That happens under the room's lock, so shed must not wait for anything. Leave must follow either way.
func (r *WaitingRoom) Enter(url string, cost int64, request *RequestCost, shed func()) *Ticket {
	return r.enter(url, &Ticket{cost: cost, request: request, shed: shed})
}

func (r *WaitingRoom) enter(url string, t *Ticket) *Ticket {
	t.room, t.since = r, object.Now()
	r.mu.Lock()
	defer r.mu.Unlock()
	// The free memory changes from moment to moment. So that this does not shed many who have been
	// let in, a newcomer displaces only about as much as it and its fetch will take.
	enough := r.Used() - largestFetch
	r.add(url, t)
	for t.crowd != nil && r.Used() > enough && r.over() {
		// In a burst, newcomers arrive faster than those whom they displace can leave.
		victim := t
		if r.leaving.Load() < maxLeaving {
			if other := r.victim(); !r.spares(other) {
				victim = other
			}
		}
		victim.discounted = victim.fetch
		victim.leaving = r.remove(victim) + victim.fetch
		r.used.Add(-victim.discounted)
		r.leaving.Add(victim.leaving)
		r.budget.Refuse(Requests)
		victim.shed()
	}
	return t
}

// Leave gives the place up. It may be called more than once, and after the waiter was shed.
func (t *Ticket) Leave() {
	t.room.mu.Lock()
	defer t.room.mu.Unlock()
	if t.crowd != nil {
		t.room.remove(t)
	}
	t.room.used.Add(t.discounted)
	t.room.leaving.Add(-t.leaving)
	t.discounted, t.leaving = 0, 0
}

// StartedFetch notes a fetch that Add has counted, and that ends if this waiter is shed. That takes
// a moment, in which the room would otherwise shed more waiters for the same memory.
func (t *Ticket) StartedFetch(cost int64) {
	t.room.mu.Lock()
	defer t.room.mu.Unlock()
	t.fetch = cost
}

// Abandon marks the ticket as that of a fetch whose clients have all gone. It is shed before older ones.
func (t *Ticket) Abandon() {
	t.room.mu.Lock()
	defer t.room.mu.Unlock()
	if t.crowd != nil {
		t.ages.Remove(t.inAge)
		t.ages = &t.room.abandoned
		t.inAge = t.ages.PushBack(t)
	}
}

// victim chooses the newest waiter of the URL that has the most. If no URL stands out, it chooses an abandoned
// fetch or the oldest waiter of all: a few requests that have just come for one URL are less likely to be stuck than that.
func (r *WaitingRoom) victim() *Ticket {
	everyone, largest := r.protected.Len()+r.unprotected.Len(), &r.crowds[0].tickets
	n := largest.Len()
	if n > 1 && n > everyone/2 {
		return ticketOf(largest.Back())
	}
	if r.abandoned.Len() > 0 {
		return ticketOf(r.abandoned.Front())
	}
	oldest := r.unprotected.Front()
	if r.unprotected.Len() <= everyone/4 {
		oldest = r.protected.Front()
	}
	now := object.Now()
	waited := func(e *list.Element) float64 { return now.Sub(ticketOf(e).since).Seconds() }
	if n > 1 && float64(n)*waited(largest.Front()) >= waited(oldest) {
		return ticketOf(largest.Back())
	}
	return ticketOf(oldest)
}

// spares reports whether a newcomer, which has been sent nowhere yet, is to go in the victim's place. A client
// that is refused after the origin has acted may order twice, so that is only for a request that seems stuck.
func (r *WaitingRoom) spares(victim *Ticket) bool {
	dominates := victim.crowd.tickets.Len() > (r.protected.Len()+r.unprotected.Len())/2
	return victim.unsafe && !dominates && object.Now().Sub(victim.since) < stuckAfter
}

func ticketOf(e *list.Element) *Ticket { return e.Value.(*Ticket) }

func (r *WaitingRoom) add(url string, t *Ticket) {
	if t.crowd = r.byURL[url]; t.crowd == nil {
		t.crowd = &crowd{url: url}
		r.byURL[url] = t.crowd
		heap.Push(&r.crowds, t.crowd)
	}
	t.inCrowd = t.crowd.tickets.PushBack(t)
	heap.Fix(&r.crowds, t.crowd.index)

	r.used.Add(t.cost + t.request.enter())
	if t.ages = &r.unprotected; r.protected.Len() < r.unprotected.Len() {
		t.ages = &r.protected
	}
	t.inAge = t.ages.PushBack(t)
}

// remove returns the cost that the ticket takes with it.
func (r *WaitingRoom) remove(t *Ticket) int64 {
	c := t.crowd
	if c.tickets.Remove(t.inCrowd); c.tickets.Len() > 0 {
		heap.Fix(&r.crowds, c.index)
	} else {
		heap.Remove(&r.crowds, c.index)
		delete(r.byURL, c.url)
	}
	t.crowd = nil
	t.ages.Remove(t.inAge)
	cost := t.cost + t.request.leave()
	r.used.Add(-cost)
	return cost
}

// crowd is the waiters for one URL, oldest first.
type crowd struct {
	url     string
	tickets list.List
	index   int
}

// crowdHeap implements heap.Interface.
type crowdHeap []*crowd

func (h *crowdHeap) Len() int           { return len(*h) }
func (h *crowdHeap) Less(i, j int) bool { return (*h)[i].tickets.Len() > (*h)[j].tickets.Len() }

func (h *crowdHeap) Swap(i, j int) {
	s := *h
	s[i], s[j] = s[j], s[i]
	s[i].index, s[j].index = i, j
}

func (h *crowdHeap) Push(x any) {
	c := x.(*crowd)
	c.index, *h = len(*h), append(*h, c)
}

func (h *crowdHeap) Pop() any {
	last := len(*h) - 1
	c := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	return c
}
