package store

import (
	"cmp"
	"math"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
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
		if victim == nil || cmp.Or(cmp.Compare(it.priority(), victim.priority()), cmp.Compare(it.uses.Load(), victim.uses.Load())) <= 0 {
			victim = it
		}
	}
	return victim
}

func (it *item) priority() int {
	c := it.copy.Load()
	if c.Kind != object.Content {
		return math.MinInt
	}
	return -strings.Count(c.Variant.Scope, "\n")
}

// CompleteVary returns the fields that a new response to the request is to be stored as
// varying on. Those are the fields in vary, and any that the key's other copies show
// the origin to have left out (see freshness.OmitsVary).
//
// Ranking the copies at lookup would not be enough. An edge or a successor that is
// given only this response has no better copy to prefer, and would serve it to everyone.
func (s *Store) CompleteVary(req *object.Request, vary string) string {
	other := s.index.findBest(req.Key, func(c *object.Copy) bool {
		return c.Kind == object.Content && freshness.OmitsVary(req, vary, &c.Variant)
	}).copy
	if other == nil {
		return vary
	}
	return strings.Clone(other.Variant.Vary) // or it would keep the other copy's memory alive
}

// superseded reports whether the request already selects a copy from a later fetch than
// c's. One that c outranks does not count, since the two can be kept side by side. Nor does
// a tagged answer that an edge has got while it waited for c, if c is the younger.
func (s *Store) superseded(req *object.Request, c *object.Copy) bool {
	selected := selectedBy(&freshness.Matcher{Request: req}, c.Kind)
	return s.index.find(req.Key, func(stored *object.Copy) bool {
		olderStaleAnswer := stored.ServeUntil() != 0 && c.ServeUntil() == 0 && c.Life.Born > stored.Life.Born && c.Life.Fresh(object.Now())
		return stored.Fetched > c.Fetched && selected(stored) && !freshness.Outranks(c, stored) && !olderStaleAnswer
	}).item != nil
}

// removeReplaced removes the copies that the request matches, now that the item has
// its new one. previous is the copy that the request got until now, or nil.
//
// A copy stays if both the previous and the new one outrank it. It was not this
// request's copy, and other requests still need it. Nor does a copy for one user's cookies replace the strangers'.
func (s *Store) removeReplaced(req *object.Request, it *item, previous *object.Copy) {
	current := it.copy.Load()
	s.removeSelected(req, current.Kind, current.Fetched, func(c *object.Copy) bool {
		return c == current || freshness.Outranks(current, c) && (req.Restricted() || previous != nil && freshness.Outranks(previous, c))
	})
}
