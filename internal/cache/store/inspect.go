package store

import (
	"hash/maphash"
	"slices"
	"sync/atomic"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// Sighting is a copy or a marker as an operator sees it.
type Sighting struct {
	*object.Copy
	Replica bool
}

// Inspect returns what there is under the key, and what has been fetched for any spelling of
// the URL under other keys: up to 2 × maxVariants in all. It counts as no use.
func (s *Store) Inspect(key, url object.Key) (seen []Sighting) {
	url = purge.Canonical(url)
	s.mu.Lock()
	items := s.related(key, url)
	s.mu.Unlock()
	// As a lookup would find them: a ban that is confirmed must not seem to have missed one.
	for _, it := range items {
		s.settle(it)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	for _, it := range items {
		if c := it.copy.Load(); c != nil && (c.Key == key || purge.Canonical(c.URL()) == url) {
			seen = append(seen, Sighting{c, it.replica})
		}
	}
	return seen
}

func (s *Store) related(key, url object.Key) (items []*item) {
	for it := range s.index.of(key) {
		items = append(items, it)
	}
	add := func(it *item) {
		if len(items) < 2*maxVariants && !slices.Contains(items, it) {
			items = append(items, it)
		}
	}
	for it := range s.index.of(url) {
		add(it)
	}
	for _, id := range s.tags.appendItems(nil, urlTag(url)) {
		add(s.items.at(id))
	}
	return items
}

// FetchError is a fetch that has left neither a copy nor a marker to tell of it.
type FetchError struct {
	At object.Instant
	// Status is the origin's, or 0 if Cause says why there is none, or no whole body.
	Status int
	Cause  string
	// Shared is set on a failure that answers for everyone, and not for its one request.
	Shared bool

	hash uint64
}

// fetchErrors has room for the last one of so many keys. They are not among the copies,
// or an outage would evict the very copies that cover it.
type fetchErrors [1024]atomic.Pointer[FetchError]

func (s *Store) fetchErrorSlot(key object.Key) (*atomic.Pointer[FetchError], uint64) {
	hash := maphash.String(s.tags.seed, string(key))
	return &s.fetchErrors[hash%uint64(len(s.fetchErrors))], hash
}

// SetLastFetchError says how the key's last fetch has gone: well, if b is nil. It keeps b.
func (s *Store) SetLastFetchError(key object.Key, b *FetchError) {
	slot, hash := s.fetchErrorSlot(key)
	if b != nil {
		b.hash = hash
		slot.Store(b)
	} else if old := slot.Load(); old != nil && old.hash == hash {
		slot.CompareAndSwap(old, nil)
	}
}

// LastFetchError returns the key's last fetch if that was one, and another key's has not taken its place.
func (s *Store) LastFetchError(key object.Key) *FetchError {
	slot, hash := s.fetchErrorSlot(key)
	if b := slot.Load(); b != nil && b.hash == hash {
		return b
	}
	return nil
}
