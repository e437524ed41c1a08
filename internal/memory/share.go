package memory

import (
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// This file says how much memory crowds may take from the copies. A crowd is either requests that wait for
// the next hop, or connections whose request is incomplete. Both may use all the memory that is free.
// Beyond that each has a share, so that they evict only the colder part of a full cache.

const (
	// minMargin is what the clients of a burst take while they connect and while they are refused.
	minMargin = 8 << 20
	// fullFor is how long a cache that was full counts as such.
	fullFor = 5 * time.Minute
)

// leastShare is what waiters may always take. It is well under the quarter of the budget that a
// cache which is three quarters full has free, since clients that are still connecting need room too.
func (r *WaitingRoom) leastShare() int64 { return spare + r.budget.size/8 }

// margin is the free memory that crowds leave, for what is charged before its owner is counted here, and after it was shed.
func (r *WaitingRoom) margin() int64 { return max(r.budget.sixteenths(1), minMargin) }

// measure returns what the waiters take, what they may take even if copies must go
// for it, and how much more could be taken without that. r.mu is held.
//
// A cache with room to spare has everything that was asked for, and should keep it. A full one is evicting all
// the time, and its colder half is worth less than the visitors of a busy site, whose origin may only be slow.
func (r *WaitingRoom) measure(now object.Instant) (used, share, free int64) {
	b := r.budget
	used = r.Used() + b.Used(Windows) // a call to a shield has its window from the start
	if copies := b.copies.Load(); copies > r.copies || used+b.incomplete.Load() <= r.leastShare()/2 {
		r.copies = copies
	}
	unused := b.size - r.copies - b.Used(Retained) - b.Used(Sendfile)
	if unused-b.Used(Other) < b.size/10 {
		r.fullUntil = now.Add(fullFor)
	}
	if share = r.leastShare(); r.fullUntil != 0 && now < r.fullUntil {
		share = spare + b.size/2
	}
	load := max(b.load(), used) // the newest waiters' fetches are counted here before they are charged
	forFetches := b.sixteenths(limits[Fetches].all) - b.sixteenths(1)/2
	return used, share, min(unused+spare-r.margin(), forFetches) - load
}

// overLimit reports whether a waiter must be shed. r.mu is held.
func (r *WaitingRoom) overLimit(now object.Instant) bool {
	used, share, free := r.measure(now)
	return used > share && free < 0
}

// Pressure returns how near the node is to shedding, which it does at 1. That is the greater of two
// ratios: the load to the limit for fetches, and what the waiters take to what they may.
func (b *Budget) Pressure() float64 {
	r := &b.waiting
	r.mu.Lock()
	defer r.mu.Unlock()
	used, share, free := r.measure(object.Now())
	return max(float64(b.load())/float64(b.sixteenths(limits[Fetches].all)), float64(used)/float64(max(share, used+free)))
}

// AddIncomplete changes the memory that counts as taken by incomplete requests: TLS
// handshakes, and heads that have come in part. It is charged elsewhere.
func (b *Budget) AddIncomplete(change int64) {
	if b != nil {
		b.incomplete.Add(change)
	}
}

// FitsIncomplete reports whether incomplete requests may take n bytes more.
//
// Their share is three eighths of the budget, which is enough for as many handshakes as the limit on connections
// allows. Waiters take from it only up to leastShare, so that clients can connect for hits while an origin hangs.
// On a small node that would leave nothing, so they always get half of the margin. No waiter is shed for them.
func (b *Budget) FitsIncomplete(n int64) bool {
	if b == nil {
		return true
	}
	// The larger n is, the further from the limit it must stay. So in a flood of handshakes or of large
	// heads there is still room for a plain connection, or for the second packet of a usual head.
	n += min(16*n, 2<<20)
	r, incomplete := &b.waiting, b.incomplete.Load()+n
	if incomplete <= r.margin()/2 {
		return true
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	used, _, free := r.measure(object.Now())
	return n <= free || incomplete <= b.size/8*3-min(used, r.leastShare())
}
