package store

import (
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/object"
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
	candidates, all := s.candidates(e)
	for i, candidate := range candidates {
		candidates[i] = found{} // it would keep what is no longer charged
		if !e.Indexed() && object.Now().Sub(e.Applied) > eagerTime {
			all = false
			break
		}
		if c := s.affect(candidate, e); c != nil && e.Counts(c) {
			if count.Stored++; owns(c.Key) {
				count.Owned++
			}
		}
	}
	if e.ID == (purge.ID{}) && e.Kind == purge.KindURL {
		// No vector tells of an entry that is for this node alone.
		for key := range e.Names() {
			s.reportDisplaced(object.Key(key), e.Applied, count.Stored > 0)
		}
	}
	if !all {
		s.postpone(e)
		count.Partial = true
	}
	return count
}

// candidates returns copies that the entry may match, each once, and whether those are all.
func (s *Store) candidates(e *purge.Entry) (list []found, all bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !e.Indexed() {
		if len(s.bans.pending) > 0 {
			return nil, false
		}
		for _, queue := range [...]*fifo{&s.small, &s.main, &s.spare} {
			for it := s.items.at(queue.oldest); it != nil && len(list) < eagerCopies; it = s.items.at(it.newer) {
				list = append(list, found{item: it, copy: it.copy.Load()})
			}
		}
		return list, len(list) == s.count()
	}

	var ids []itemID
	for name := range e.Names() {
		if e.Kind != purge.KindURL {
			ids = s.tags.appendItems(ids, name)
			continue
		}
		ids = s.tags.appendItems(ids, urlTag(object.Key(name)))
		for it := range s.index.of(object.Key(name)) {
			ids = append(ids, it.id)
		}
	}
	list = make([]found, 0, len(ids))
	for _, id := range ids {
		if it := s.items.at(id); !it.listed {
			it.listed, list = true, append(list, found{item: it, copy: it.copy.Load()})
		}
	}
	for _, f := range list {
		f.item.listed = false
	}
	return list, true
}

// affect applies the entry to the copy, or to whichever has replaced it, and returns that if it matched. Patterns run without the lock.
func (s *Store) affect(f found, e *purge.Entry) *object.Copy {
	for c := f.copy; e.MeetsConditions(c); {
		if s.become(f.item, c, e.Affect(c), 0) {
			return c
		}
		if c = f.item.copy.Load(); c == nil || c.Key != f.copy.Key || c.Variant != f.copy.Variant {
			break // it has been removed, and the item may be another's
		}
	}
	return nil
}

// become gives the item what invalidations have left of its copy, which may be nothing, and notes
// that it has met so many bans. If the item has another copy by now, it does nothing and reports false.
func (s *Store) become(it *item, before, after *object.Copy, tested uint64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if it.copy.Load() != before {
		return false
	}
	if after == nil {
		s.remove(it)
		return true
	}
	if after != before {
		s.amend(it, after)
		defer s.makeRoom(0)
	}
	it.tested.Store(max(it.tested.Load(), tested))
	return true
}

// amend gives the item a new record, which points into the packed one and is charged beside it.
// To pack it would have one soft purge copy every short body that it names.
func (s *Store) amend(it *item, c *object.Copy) {
	size := it.size
	if !it.amended {
		size += object.RecordSize
	}
	s.exchange(it, packed{c, size})
	it.amended = true
}
