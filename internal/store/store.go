// Package store holds copies in memory, within a budget of bytes, and the bodies
// that are still growing towards it. Both tiers use it.
package store

import (
	"sync"
	"sync/atomic"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/coldframe-cache/coldframe/internal/freshness"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// overhead is what a copy costs beyond its strings and body: the Copy, its item,
// its share of the index and of the ghost queue, and the allocator's rounding.
const overhead = 416

// item is a copy's place in the store.
type item struct {
	// Lookups read these without a lock. An item that is removed keeps its sibling,
	// so a lookup that stands on it still reaches the rest of the key's items.
	copy    atomic.Pointer[object.Copy]
	sibling atomic.Pointer[item]
	// tested is how many of the store's bans the copy has met.
	tested atomic.Uint64
	uses   atomic.Int32

	queue  queue
	source source
	// listed is scratch, for making a list without repeats.
	removed, listed bool
	older, newer    *item
	size            int64
}

// Store is a cache of copies. Lookups take no lock; changes take one.
type Store struct {
	*contents
	// source is where the copies that Put is given come from.
	source source
}

// contents is what the two sides of a node share.
type contents struct {
	budget, maxObject int64
	memory            *memory.Budget
	// reserving makes growing bodies ask for room one at a time. It comes before mu.
	reserving sync.Mutex
	// index holds each key's newest item.
	index    *xsync.Map[object.Key, *item]
	setbacks setbacks
	twins    twins

	mu sync.Mutex
	queues
	tags tagIndex
	bans bans
	// mirror is nil unless the store is replicated.
	mirror             *mirror
	loans              loans
	evictions, recalls uint64
}

// New returns a store that holds up to budget bytes, and no body over maxObject.
func New(budget, maxObject int64) *Store {
	s := &Store{contents: &contents{
		budget: budget, maxObject: maxObject, index: xsync.NewMap[object.Key, *item](),
		tags:  newTagIndex(),
		bans:  bans{added: make(chan struct{}, 1)},
		twins: twins{all: xsync.NewMap[*byte, *twin]()},
		loans: loans{all: map[*byte]*loan{}, retained: map[*loan]struct{}{}},
	}}
	s.memory = memory.NewBudget(budget, s.reclaim)
	return s
}

// MaxObject returns the length of the longest body that the store takes.
func (s *Store) MaxObject() int64 { return s.maxObject }

// Get returns the copy of the kind that the request selects, whatever its age,
// or nil. It counts as a use.
func (s *Store) Get(req *object.Request, kind object.Kind) *object.Copy {
	it, c := s.lookup(req, kind)
	// A hot item is at the cap, so its readers share a cache line that nobody writes.
	if it != nil && it.uses.Load() < maxUses {
		it.uses.Add(1)
	}
	return c
}

// Peek is Get for a request that has been counted already.
func (s *Store) Peek(req *object.Request, kind object.Kind) *object.Copy {
	_, c := s.lookup(req, kind)
	return c
}

// lookup is find with the pending bans applied.
func (s *Store) lookup(req *object.Request, kind object.Kind) (*item, *object.Copy) {
	for {
		it, _ := s.find(req, kind)
		if it == nil {
			return nil, nil
		}
		// Whatever copy it has by now is of the same variant. With none, it is gone from the index.
		if c := s.current(it); c != nil {
			return it, c
		}
	}
}

func (s *Store) find(req *object.Request, kind object.Kind) (*item, *object.Copy) {
	m := freshness.Matcher{Request: req}
	for it := s.first(req.Key); it != nil; it = it.sibling.Load() {
		if c := it.copy.Load(); c.Kind == kind && m.Matches(&c.Variant) {
			return it, c
		}
	}
	return nil, nil
}

func (s *Store) first(key object.Key) *item {
	it, _ := s.index.Load(key)
	return it
}

// Vary returns the fields that the newest copy in the request's scope varies on, if there is one.
func (s *Store) Vary(req *object.Request) string {
	for it := s.first(req.Key); it != nil; it = it.sibling.Load() {
		if c := it.copy.Load(); c.Kind == object.Content && c.Variant.Scope == req.Scope {
			return c.Variant.Vary
		}
	}
	return ""
}

// Put stores the copy that was fetched for the request, in place of those of its
// kind that the request selects. It never replaces a copy from a later fetch.
// The caller has tested it against every invalidation so far.
func (s *Store) Put(req *object.Request, c *object.Copy) {
	size := sizeOf(c)
	s.mu.Lock()
	defer s.mu.Unlock()

	need := size
	it, old := s.find(req, c.Kind)
	if it != nil {
		if old.Fetched > c.Fetched {
			return
		}
		need -= it.size
	}
	if size > s.memory.ForCopies() {
		// The origin has moved on, so the old body must not come back in an outage.
		if it != nil && old.ID != c.ID {
			s.retire(req, c.Kind, c.Fetched)
		}
		return
	}
	// Room is made first: a large newcomer would otherwise be its own victim.
	s.makeRoom(need)

	it, old = s.find(req, c.Kind)
	switch {
	case it == nil || old.Variant != c.Variant:
		it = s.insert(c, size)
		it.source = s.source
	case s.source == answered && it.source != answered && old.ID == c.ID:
		c = s.confirmed(it, c)
		s.replace(it, c, sizeOf(c))
	default:
		s.replace(it, c, size)
		it.source = s.source
	}
	s.removeSelected(req, c.Kind, c.Fetched, it)
	s.reportPut(it)
	s.makeRoom(0)
}

// replace gives the item a copy of the same variant, which inherits its place in the queues.
func (s *Store) replace(it *item, c *object.Copy, size int64) {
	if old := it.copy.Load(); old.Hidden != c.Hidden {
		s.tags.remove(it, old.Hidden)
		s.tags.add(it, c.Hidden)
	}
	s.noteCopies(c, 1)
	s.noteCopies(it.copy.Swap(c), -1)
	it.tested.Store(s.bans.total.Load())
	s.index.Store(c.Key, s.first(c.Key)) // or the index would keep the old copy's key alive
	s.resize(it, size)
}

func (s *Store) insert(c *object.Copy, size int64) *item {
	if victim := s.surplus(c.Key); victim != nil {
		s.remove(victim)
		s.evictions++
	}

	it := &item{size: size}
	it.copy.Store(c)
	it.tested.Store(s.bans.total.Load())
	it.sibling.Store(s.first(c.Key))
	s.tags.add(it, c.Hidden)
	s.index.Store(c.Key, it)
	s.enqueue(it)
	s.noteCopies(c, 1)
	return it
}

// Swap puts next in the place of a stored copy with the same head and body. If the copy
// has gone, so that next would bring it back, Swap does nothing and reports false.
func (s *Store) Swap(c, next *object.Copy) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for it := s.first(c.Key); it != nil; it = it.sibling.Load() {
		if it.copy.CompareAndSwap(c, next) {
			return true
		}
	}
	return false
}

// Retire removes the copies of the kind that the request selects, except those
// from fetches that began after the instant.
func (s *Store) Retire(req *object.Request, kind object.Kind, fetched object.Instant) {
	if !s.reports(kind) && s.Peek(req, kind) == nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.retire(req, kind, fetched)
}

func (s *Store) retire(req *object.Request, kind object.Kind, fetched object.Instant) {
	if s.reports(kind) {
		s.reportRetired(req, fetched)
	}
	s.removeSelected(req, kind, fetched, nil)
}

func (s *Store) removeSelected(req *object.Request, kind object.Kind, fetched object.Instant, spare *item) {
	m := freshness.Matcher{Request: req}
	for it := s.first(req.Key); it != nil; it = it.sibling.Load() {
		if c := it.copy.Load(); it != spare && c.Kind == kind && c.Fetched <= fetched && m.Matches(&c.Variant) {
			s.remove(it)
		}
	}
}

// Has reports whether the key has anything but markers.
func (s *Store) Has(key object.Key) bool {
	for it := s.first(key); it != nil; it = it.sibling.Load() {
		if kind := it.copy.Load().Kind; kind == object.Content || kind == object.Failure {
			return true
		}
	}
	return false
}

func (s *Store) remove(it *item) {
	it.removed = true
	s.dequeue(it)
	s.noteCopies(it.copy.Load(), -1)
	s.tags.remove(it, it.copy.Load().Hidden)
	key, next := it.copy.Load().Key, it.sibling.Load()
	switch before := s.first(key); {
	case before != it:
		for before.sibling.Load() != it {
			before = before.sibling.Load()
		}
		before.sibling.Store(next)
	case next != nil:
		s.index.Store(key, next)
	default:
		s.index.Delete(key)
	}
}

func sizeOf(c *object.Copy) int64 {
	v := &c.Variant
	return int64(overhead + cap(c.Body) + len(c.Key) + len(c.Reason) + len(c.Header) + len(c.Hidden) + tagsSize(c.Hidden) +
		len(c.Trailer()) + len(v.Scope) + len(v.Vary) + len(v.Selector))
}

// Stats is a snapshot of a store.
type Stats struct {
	Copies, PendingBans int
	// Replicas counts those of the Copies that are kept for another shield.
	Replicas               int
	Bytes, Growing, Budget int64
	Evictions, Recalls     uint64
}

// Stats returns a snapshot.
func (s *Store) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Stats{
		Copies: s.count(), Replicas: s.spare.count, PendingBans: len(s.bans.pending),
		Bytes: s.bytes(), Growing: s.memory.Used(memory.Growing), Budget: s.budget, Evictions: s.evictions, Recalls: s.recalls,
	}
}
