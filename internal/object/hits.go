package object

import (
	"math"
	"sync/atomic"
)

// Hits counts the answers that a copy has given. Those who waited for its fetch
// count on the copy from before it was packed, so that count follows it.
type Hits struct {
	// n is negative once the count has moved.
	n atomic.Int64
	// home is where it has moved to. A count in a flat copy is its own home, and
	// never moves: the collector would not see a pointer from there to another.
	home atomic.Pointer[Hits]
}

// NewHits returns a count that starts at n.
func NewHits(n int64) *Hits {
	h := new(Hits)
	h.n.Store(max(n, 0))
	return h
}

// Count returns how many there have been. A nil count has had none.
func (h *Hits) Count() int64 {
	if h == nil {
		return 0
	}
	return h.add(0)
}

func (h *Hits) add(n int64) int64 {
	count := h.n.Add(n)
	if home := h.home.Load(); count < 0 && home != nil {
		return home.n.Add(n)
	}
	return count
}

// moveTo gives a count in a flat copy its start, and from now on what is counted here, unless that has a home already.
func (h *Hits) moveTo(flat *Hits) {
	flat.home.Store(flat)
	if h.home.CompareAndSwap(nil, flat) {
		flat.n.Add(h.n.Swap(math.MinInt64))
	} else {
		flat.n.Store(h.Count())
	}
}

// CountHit counts one more answer from the copy, and returns how many there have been, or else 1.
func (c *Copy) CountHit() int64 {
	if c.Hits == nil {
		return 1
	}
	return c.Hits.add(1)
}
