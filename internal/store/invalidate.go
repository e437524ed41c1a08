package store

import (
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/purge"
)

// A ban is tried on the spot against so many copies, for so long. In a small
// store that is the end of it, and gives a full count.
const (
	eagerCopies = 4096
	eagerTime   = 100 * time.Millisecond
)

// Invalidate carries out an entry: when it returns, no lookup can miss the effect.
// The log calls it, and lets no fetch be admitted meanwhile. owns is for the count.
func (s *Store) Invalidate(e *purge.Entry, owns func(object.Key) bool) (count purge.Count) {
	items, all := s.candidates(e)
	for _, it := range items {
		if !e.Indexed() && object.Now().Sub(e.Applied) > eagerTime {
			all = false
			break
		}
		if c := s.affect(it, e); c != nil && e.Counts(c) {
			if count.Held++; owns(c.Key) {
				count.Owned++
			}
		}
	}
	if e.ID == (purge.ID{}) && e.Kind == purge.KindURL {
		// No vector tells of an entry that is for this node alone.
		for key := range e.Names() {
			s.reportDisplaced(object.Key(key), e.Applied, count.Held > 0)
		}
	}
	if !all {
		s.postpone(e)
		count.Partial = true
	}
	return count
}

// candidates returns items that the entry may match, each once, and whether those are all.
func (s *Store) candidates(e *purge.Entry) (items []*item, all bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !e.Indexed() {
		if len(s.bans.pending) > 0 {
			return nil, false
		}
		for _, queue := range [...]*fifo{&s.small, &s.main, &s.spare} {
			for it := queue.oldest; it != nil && len(items) < eagerCopies; it = it.newer {
				items = append(items, it)
			}
		}
		return items, len(items) == s.count()
	}

	for name := range e.Names() {
		if e.Kind != purge.KindURL {
			items = s.tags.appendItems(items, name)
			continue
		}
		items = s.tags.appendItems(items, purge.URLTag(name))
		for it := s.first(object.Key(name)); it != nil; it = it.sibling.Load() {
			items = append(items, it)
		}
	}
	unique := items[:0]
	for _, it := range items {
		if !it.listed {
			it.listed, unique = true, append(unique, it)
		}
	}
	for _, it := range unique {
		it.listed = false
	}
	return unique, true
}

// affect applies the entry to the item's copy, and returns that if it matched. Patterns run without the lock.
func (s *Store) affect(it *item, e *purge.Entry) *object.Copy {
	if !e.Holds(it.copy.Load()) {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if it.removed {
		return nil
	}
	c := it.copy.Load() // a swap meanwhile has kept the head
	s.become(it, e.Affect(c))
	return c
}

// become gives the item the copy that an invalidation has left of it, which may be none. s.mu is held.
func (s *Store) become(it *item, c *object.Copy) {
	if c == nil {
		s.remove(it)
	} else {
		it.copy.Store(c)
	}
}
