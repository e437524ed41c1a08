package memory

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/pause"
)

// ErrExhausted is the cause of a request that is shed. Clients see its text.
var ErrExhausted = errors.New("the cache is out of memory")

// A burst fills the budget for a moment only, so Await tries again for a while.
// It waits longer while growing bodies have the room: they soon give it up, as copies or as retained bodies.
const (
	shortWait     = time.Second
	longWait      = 5 * time.Second
	retryInterval = 20 * time.Millisecond
)

// Charge is one owner's part of a budget. It is safe for concurrent use.
//
//	charge := budget.Charge(memory.Requests)
//	defer charge.Release()
//	if !charge.Grow(size) {
//		return memory.ErrExhausted
//	}
//
// Growing a charge may evict copies, so the store's lock must not be held.
type Charge struct {
	budget *Budget
	use    Use
	size   atomic.Int64
}

// Charge returns an empty charge for the use.
func (b *Budget) Charge(use Use) Charge { return Charge{budget: b, use: use} }

// Size returns how much is charged.
func (c *Charge) Size() int64 { return c.size.Load() }

// Grow adds n bytes, and reports false, having added none, if there is no room.
func (c *Charge) Grow(n int64) bool {
	if c.try(n) {
		return true
	}
	c.budget.Refuse(c.use)
	return false
}

// Await is Grow that waits a while for room. It fails with ErrExhausted, or because ctx has ended.
func (c *Charge) Await(ctx context.Context, n int64) error {
	for waited := time.Duration(0); !c.try(n); waited += retryInterval {
		if waited >= longWait || waited >= shortWait && c.budget.Available(c.use)+c.budget.Used(Growing) < n {
			c.budget.Refuse(c.use)
			return ErrExhausted
		}
		if pause.For(ctx, retryInterval) != nil {
			return context.Cause(ctx)
		}
	}
	return nil
}

func (c *Charge) try(n int64) bool {
	return c.addIf(n, func(b *Budget) bool { return b.Available(c.use) >= 0 })
}

// addIf adds n bytes if the budget fits with them.
func (c *Charge) addIf(n int64, fits func(*Budget) bool) bool {
	if b := c.budget; b != nil {
		// The bytes are added before the check. If two callers checked first, both could take the last of the memory.
		if b.Adjust(c.use, n); !fits(b) {
			b.Adjust(c.use, -n)
			return false
		}
		b.Settle()
	}
	c.size.Add(n)
	return true
}

// Set makes the charge n bytes, whether or not there is room. It is for giving
// some back, and for memory that is taken already and has some other bound.
func (c *Charge) Set(n int64) {
	change := n - c.size.Swap(n)
	if c.budget == nil || change == 0 {
		return
	}
	if c.budget.Adjust(c.use, change); change > 0 {
		c.budget.Settle()
	}
}

// Release gives everything back. It may be called more than once.
func (c *Charge) Release() { c.Set(0) }

// ChargeWhileOpen charges size for as long as the body is open, whether or not there is room.
// It is for the buffers of a request that has been admitted, and so is never refused.
func (b *Budget) ChargeWhileOpen(body object.Stream, use Use, size int64) object.Stream {
	charge := b.Charge(use)
	charge.Set(size)
	return object.OnClose(body, charge.Release)
}
