package store

import (
	"cmp"
	"math"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// maxVariants is how many copies one key can have.
const maxVariants = 64

// surplus returns the item that must go before the key can have another, or nil.
//
// Any client can make variants, so use is not all that counts. Failures, hit-for-miss and hit-for-pass
// go first, or in an outage they would push out the copy that covers it. Then
// go the copies whose scope has the most lines, which a client can add at will.
func (s *Store) surplus(key object.Key) *item {
	var count int
	for range s.index.of(key) {
		count++
	}
	if count < maxVariants {
		return nil
	}
	var victim *item
	for it := range s.index.of(key) {
		if victim == nil || cmp.Or(cmp.Compare(it.standing(), victim.standing()), cmp.Compare(it.uses.Load(), victim.uses.Load())) <= 0 {
			victim = it
		}
	}
	return victim
}

func (it *item) standing() int {
	c := it.copy.Load()
	if c.Kind != object.Content {
		return math.MinInt
	}
	return -strings.Count(c.Variant.Scope, "\n")
}
