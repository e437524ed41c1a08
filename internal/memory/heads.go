package memory

import (
	"context"
	"strings"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/pause"
)

const (
	// UsualHead is the length of the longest head, or trailer, that the fixed costs of requests and fetches cover.
	UsualHead = 4 << 10
	// usualFields is how many fields they cover.
	usualFields = 64
	// LargeHead is the length past which a head is charged even on a hit.
	LargeHead = 16 << 10
)

// maxHeadWait is how long a head waits while others are getting their turns. If none does, it gives up after longWait.
const maxHeadWait = 15 * time.Second

// itemCost is what one field, or one member of a list, takes in the slice or map that it is parsed into.
const itemCost = 96

// FieldsCost returns what a header's fields take beyond their text, once VCL or net/http has parsed them.
// For very short fields that is many times the text.
func FieldsCost(h object.Header) int64 {
	return itemCost * int64(max(strings.Count(string(h), "\n")-usualFields, 0))
}

// WorkCost returns the most that a response head takes while it is parsed, judged and stored: three
// copies of its text, and an item for each field and each member of a list, such as a tag.
func WorkCost(parts ...object.Header) (cost int64) {
	for _, part := range parts {
		text := string(part)
		items := strings.Count(text, "\n") + strings.Count(text, ",") + strings.Count(text, " ")
		cost += int64(3*len(text) + itemCost*items)
	}
	return cost
}

// HeadCharge is the charge for a large response head or trailer, from when it begins to
// arrive until it has been stored or passed on. Others wait their turn, unread, in the
// socket or at the shield. So a burst of large heads displaces few copies.
//
// What a head will cost is known only when it has been read, so there are two steps. The first may take only
// half of the limit for Heads. Otherwise heads that have been read could fill it, and all wait for each other.
type HeadCharge struct{ Charge }

// HeadCharge returns an empty charge.
func (b *Budget) HeadCharge() *HeadCharge { return &HeadCharge{b.Charge(Heads)} }

// AwaitRead waits for room to read n bytes. It fails with ErrExhausted, or because ctx has ended.
func (c *HeadCharge) AwaitRead(ctx context.Context, n int64) error {
	return c.await(ctx, n, func(b *Budget) bool { return b.Used(Heads) <= b.forHeads()/2 && b.Available(Heads) >= 0 })
}

// AwaitWork waits until the charge can be n bytes, for a head that has been read. It fails like AwaitRead.
// The node's other load does not count here, since finishing this head is what frees its memory.
func (c *HeadCharge) AwaitWork(ctx context.Context, n int64) error {
	err := c.await(ctx, n, func(b *Budget) bool { return b.Used(Heads) <= b.forHeads() })
	if err == nil {
		// Nearly all of it will be garbage, which a burst of heads makes faster than the collector can follow.
		c.budget.awaitCollector(c.Size(), func() {})
	}
	return err
}

func (b *Budget) forHeads() int64 { return b.sixteenths(limits[Heads].own) }

// await raises the charge to n bytes, at a moment when the budget fits with that much added.
func (c *HeadCharge) await(ctx context.Context, n int64, fits func(*Budget) bool) error {
	b := c.budget
	if b == nil {
		return nil
	}
	// The costliest head must be able to pass on the smallest node, if alone.
	more := min(n, b.forHeads()/2) - c.Size()
	if more <= 0 {
		return nil
	}
	began := time.Now()
	for moved, turns := began, b.headTurns.Load(); !c.addIf(more, fits); {
		if now := b.headTurns.Load(); now != turns {
			moved, turns = time.Now(), now
		}
		if time.Since(moved) >= longWait || time.Since(began) >= maxHeadWait {
			b.Refuse(Heads)
			return ErrExhausted
		}
		if pause.For(ctx, retryInterval) != nil {
			return context.Cause(ctx)
		}
	}
	b.headTurns.Add(1)
	return nil
}
