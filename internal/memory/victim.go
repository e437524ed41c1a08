package memory

import (
	"cmp"
	"container/heap"
	"container/list"
	"slices"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// stuckAfter is how long an unsafe request waits before it can be shed for another.
const stuckAfter = 10 * time.Second

// waiters orders the tickets, to choose the one to shed. The waiting room's lock guards it.
type waiters struct {
	// Most tickets are in one of these queues. Shedding the oldest lets a quick request through when
	// many URLs are stuck. But if the origin is merely slower than the requests come, every one of
	// them would be shed just before its answer. So up to half of the waiters are protected.
	protected, unprotected ticketQueue
	// abandoned has the tickets that are shed before those.
	abandoned ticketQueue
	added     uint64

	// The index by URL is built when a waiter must be shed, and dropped when the pressure is over.
	// At other times byURL is nil, and a ticket costs only its links in a queue.
	byURL   map[string]*urlGroup
	largest groupHeap
}

// position is where a ticket is among the waiters.
type position struct {
	// queue is nil once the ticket has left.
	queue        *ticketQueue
	older, newer *Ticket
	serial       uint64
	// These two are valid only while there is an index.
	group   *urlGroup
	inGroup *list.Element
}

func (p *position) queued() bool { return p.queue != nil }

// victim chooses the ticket to shed for the newcomer, which may be that itself.
func (w *waiters) victim(newcomer *Ticket) *Ticket {
	w.buildIndex()
	t := w.mostLikelyStuck()
	// A client that is refused after the origin has acted may order twice. So unless an unsafe
	// request seems stuck, the newcomer goes in its place: that has been sent nowhere yet.
	if t.unsafe && t.group.tickets.Len() <= w.len()/2 && object.Now().Sub(t.since) < stuckAfter {
		return newcomer
	}
	return t
}

// mostLikelyStuck returns the newest waiter of the URL that has the most. If no URL stands out, it returns an abandoned
// fetch or the oldest waiter of all: a few requests that have just come for one URL are less likely to be stuck than that.
func (w *waiters) mostLikelyStuck() *Ticket {
	largest := &w.largest[0].tickets
	n, first, last := largest.Len(), largest.Front().Value.(*Ticket), largest.Back().Value.(*Ticket)
	if n > 1 && n > w.len()/2 {
		return last
	}
	if w.abandoned.len > 0 {
		return w.abandoned.oldest
	}
	oldest := w.unprotected.oldest
	if w.unprotected.len <= w.len()/4 {
		oldest = w.protected.oldest
	}
	now := object.Now()
	if n > 1 && float64(n)*now.Sub(first.since).Seconds() >= now.Sub(oldest.since).Seconds() {
		return last
	}
	return oldest
}

// len leaves out the abandoned.
func (w *waiters) len() int { return w.protected.len + w.unprotected.len }

func (w *waiters) add(t *Ticket) {
	w.added++
	if t.serial = w.added; w.protected.len < w.unprotected.len {
		w.protected.push(t)
	} else {
		w.unprotected.push(t)
	}
	if w.byURL != nil {
		w.index(t)
	}
}

func (w *waiters) remove(t *Ticket) {
	if t.queue.remove(t); w.byURL == nil {
		return
	}
	g := t.group
	if g.tickets.Remove(t.inGroup); g.tickets.Len() > 0 {
		heap.Fix(&w.largest, g.index)
	} else {
		heap.Remove(&w.largest, g.index)
		delete(w.byURL, t.url)
	}
}

func (w *waiters) buildIndex() {
	if w.byURL != nil {
		return
	}
	var all []*Ticket
	for _, oldest := range []*Ticket{w.protected.oldest, w.unprotected.oldest, w.abandoned.oldest} {
		for t := oldest; t != nil; t = t.newer {
			all = append(all, t)
		}
	}
	slices.SortFunc(all, func(a, b *Ticket) int { return cmp.Compare(a.serial, b.serial) })
	w.byURL = map[string]*urlGroup{}
	for _, t := range all {
		w.index(t)
	}
}

func (w *waiters) dropIndex() { w.byURL, w.largest = nil, nil }

func (w *waiters) index(t *Ticket) {
	if t.group = w.byURL[t.url]; t.group == nil {
		t.group = new(urlGroup)
		w.byURL[t.url] = t.group
		heap.Push(&w.largest, t.group)
	}
	t.inGroup = t.group.tickets.PushBack(t)
	heap.Fix(&w.largest, t.group.index)
}

// ticketQueue is a list whose links are in the tickets, so that it allocates nothing.
type ticketQueue struct {
	oldest, newest *Ticket
	len            int
}

func (q *ticketQueue) push(t *Ticket) {
	if t.queue, t.older = q, q.newest; q.newest == nil {
		q.oldest = t
	} else {
		q.newest.newer = t
	}
	q.newest = t
	q.len++
}

func (q *ticketQueue) remove(t *Ticket) {
	if t.older == nil {
		q.oldest = t.newer
	} else {
		t.older.newer = t.newer
	}
	if t.newer == nil {
		q.newest = t.older
	} else {
		t.newer.older = t.older
	}
	t.queue, t.older, t.newer = nil, nil, nil
	q.len--
}

// urlGroup is the waiters for one URL, oldest first.
type urlGroup struct {
	tickets list.List
	index   int
}

// groupHeap implements heap.Interface, with the largest group first.
type groupHeap []*urlGroup

func (h *groupHeap) Len() int           { return len(*h) }
func (h *groupHeap) Less(i, j int) bool { return (*h)[i].tickets.Len() > (*h)[j].tickets.Len() }

func (h *groupHeap) Swap(i, j int) {
	s := *h
	s[i], s[j] = s[j], s[i]
	s[i].index, s[j].index = i, j
}

func (h *groupHeap) Push(x any) {
	g := x.(*urlGroup)
	g.index, *h = len(*h), append(*h, g)
}

func (h *groupHeap) Pop() any {
	last := len(*h) - 1
	g := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	return g
}
