package purge

import (
	"sync"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// Watch tests one fetch against the entries that have come since it began.
type Watch struct {
	log   *Log
	since Position

	key object.Key

	mu sync.Mutex
	// canonical is the key's canonical form, once an entry has had to be tested. Most fetches meet none.
	canonical object.Key
	// subjects is empty until the head has arrived.
	subjects []Subject
	// tested is how far the log has been read, and first is the first match, or 0.
	tested, first Position
}

// Watch returns a watch for a fetch of the key. since is the position from before the lookup that led to it.
func (l *Log) Watch(key object.Key, since Position) *Watch {
	return &Watch{log: l, key: key, since: since, tested: since}
}

// SetResult gives the watch the fetch's result, so that tags and bans can be judged.
// old is the copy that the fetch began with, or nil. If the result has its body, then
// whatever has matched it counts too: a 304 must not bring it back under a new head.
func (w *Watch) SetResult(result, old *object.Copy) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.subjects, w.tested, w.first = []Subject{{Copy: result}}, w.since, 0
	if old != nil && old.ID == result.ID {
		w.subjects = append(w.subjects, Subject{Copy: old})
	}
}

// Overtaken reports whether the result is too old for a request that arrived at
// the position: a matching entry came after the fetch began, and before the request did.
func (w *Watch) Overtaken(arrived Position) bool {
	if arrived <= w.since {
		return false
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.first == 0 && w.tested < arrived {
		w.log.mu.RLock()
		defer w.log.mu.RUnlock()
		entries, complete := w.log.after(w.tested)
		if !complete {
			w.first = w.tested + 1 // an entry that has been trimmed may have matched
		}
		for i := 0; w.first == 0 && i < len(entries); i++ {
			if w.tested++; w.matches(entries[i]) {
				w.first = w.tested
			}
		}
	}
	return w.first != 0 && w.first <= arrived
}

// Admit calls store with the whole result as the entries since leave it, unless
// they remove it. No entry can come between the test and the store.
func (w *Watch) Admit(c *object.Copy, store func(*object.Copy)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.log.mu.RLock()
	defer w.log.mu.RUnlock()
	entries, complete := w.log.after(w.since)
	if !complete {
		return
	}
	c = AffectAll(c, w.matches, entries)
	if c = AffectAll(c, w.matches, w.log.pending); c != nil {
		store(c)
	}
}

func (w *Watch) matches(e *Entry) bool {
	for i := range w.subjects {
		if e.Matches(&w.subjects[i]) {
			return true
		}
	}
	if w.canonical == "" {
		w.canonical = Canonical(w.key)
	}
	return e.matchesCanonical(w.canonical)
}

// after returns the entries after the position, and whether the log still has them all. l.mu is held.
func (l *Log) after(p Position) ([]*Entry, bool) {
	n := uint64(l.Position() - p)
	if n > uint64(len(l.entries)) {
		return nil, false
	}
	return l.entries[uint64(len(l.entries))-n:], true
}
