package store

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/pause"
)

const (
	// Past busyBans bytes of pending bans a node asks for a pause in them. Past
	// maxBans it has not got one, and trades them all for one that drops everything.
	busyBans = 24 << 20
	maxBans  = 36 << 20

	// indexFrom is how many bans take longer to try one by one than to look up in the index.
	indexFrom = 8

	// sweepDelay lets bans gather, since a sweep costs little more for many than for one.
	sweepDelay = 100 * time.Millisecond
	// The sweep works this long, and then rests as long.
	sweepSlice = 2 * time.Millisecond
)

// bans are the entries that no index can apply. Each item knows how many it has
// been tested against, and catches up when it is looked up or swept. So a hit
// costs one comparison, however many there have been.
type bans struct {
	// total counts all that there have been.
	total atomic.Uint64
	// added wakes the sweep.
	added chan struct{}

	// pending are the last of them, which some item may not have met. The store's
	// lock guards the slice, whose elements never change.
	pending []*purge.Entry
	bytes   int
	// index has the pending ones, numbered by total.
	index purge.BanIndex
}

func banSize(e *purge.Entry) int { return 128 + e.Size() }

// postpone makes the entry a pending ban.
func (s *Store) postpone(e *purge.Entry) {
	s.mu.Lock()
	defer s.mu.Unlock()
	b := &s.bans
	if b.bytes > maxBans {
		b.pending, b.bytes, b.index = nil, 0, purge.BanIndex{} // settle removes what has not met them
	}
	b.pending, b.bytes = append(b.pending, e), b.bytes+banSize(e)
	b.index.Add(b.total.Add(1), &e.Rule)
	pause.Wake(b.added)
}

// Busy reports whether bans are coming faster than they are swept.
func (s *Store) Busy() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.bans.bytes > busyBans
}

// current is the index's findBest, on copies as all bans so far leave them.
func (s *Store) current(key object.Key, matches func(*object.Copy) bool) found {
	total := s.bans.total.Load()
	for {
		f := s.index.findBest(key, matches)
		if f.item == nil || f.tested >= total {
			return f
		}
		s.settle(f.item)
	}
}

// since returns the bans after the first so many, or those of them that may match the copy.
func (b *bans) since(tested uint64, c *object.Copy) []*purge.Entry {
	unmet := b.pending[uint64(len(b.pending))-(b.total.Load()-tested):]
	if len(unmet) < indexFrom {
		return unmet
	}
	var likely []*purge.Entry
	for _, number := range b.index.Candidates(c, tested) {
		likely = append(likely, unmet[number-tested-1])
	}
	return likely
}

// settle tests the item's copy against the bans that it has not met. Patterns run without the lock.
func (s *Store) settle(it *item) {
	for it.tested.Load() != s.bans.total.Load() {
		before, unmet, total := s.unmet(it)
		if before == nil {
			return
		}
		after := purge.AffectAll(before, func(e *purge.Entry) bool { return e.MeetsConditions(before) }, unmet)
		if s.applyResult(it, before, after, total) {
			return
		}
	}
}

// unmet returns the item's copy, if it has one, and the bans that may match that, of so many in all.
func (s *Store) unmet(it *item) (c *object.Copy, bans []*purge.Entry, total uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	c, tested, total := it.copy.Load(), it.tested.Load(), s.bans.total.Load()
	if c == nil {
		return nil, nil, total
	}
	if total-tested > uint64(len(s.bans.pending)) {
		s.remove(it) // a ban that has been retired may have matched
		return nil, nil, total
	}
	return c, s.bans.since(tested, c), total
}

// Sweep brings every item up to date with the bans, so that those retire and
// what they have removed frees its memory. It runs until ctx ends.
func (s *Store) Sweep(ctx context.Context) {
	for range pause.Receive(ctx, s.bans.added) {
		if pause.For(ctx, sweepDelay) != nil || !s.sweep(ctx) {
			return
		}
	}
}

// sweep goes through the store once. It reports false if ctx has ended first.
func (s *Store) sweep(ctx context.Context) bool {
	total, began := s.bans.total.Load(), object.Now()
	for it := range s.items.all() {
		if s.settle(it); object.Now().Sub(began) > sweepSlice {
			if pause.For(ctx, sweepSlice) != nil {
				return false
			}
			began = object.Now()
		}
	}
	s.retireBans(total)
	return true
}

// retireBans drops the pending bans among the first so many.
func (s *Store) retireBans(swept uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	b := &s.bans
	b.index.Forget(swept)
	keep := min(b.total.Load()-swept, uint64(len(b.pending)))
	b.pending, b.bytes = append([]*purge.Entry(nil), b.pending[uint64(len(b.pending))-keep:]...), 0
	for _, e := range b.pending {
		b.bytes += banSize(e)
	}
}
