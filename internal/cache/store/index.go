package store

import (
	"hash/maphash"
	"iter"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// A shard is small enough to grow all at once.
const shardBits = 8

// index leads from a key to its items, the newest first. It changes under the store's lock.
//
// It is a hash table whose buckets are chained through the items. A general map would
// hold three pointers for each key, and the collector would follow them all.
type index struct {
	items  *table
	seed   maphash.Seed
	shards [1 << shardBits]shard
}

type shard struct {
	// version is odd during a change. A lookup that reads the same even version before and
	// after each step has seen no item on its way to another key, and has written nothing.
	version atomic.Uint64
	buckets atomic.Pointer[buckets]
	// mu is held for a change, and by a lookup that has met one.
	mu    sync.Mutex
	count int
}

// buckets has the id of each chain's first item. Its length is a power of two.
type buckets []atomic.Uint32

func (b buckets) of(hash uint32) *atomic.Uint32 { return &b[int(hash)&(len(b)-1)] }

func (x *index) init(items *table) {
	x.items, x.seed = items, maphash.MakeSeed()
	for i := range x.shards {
		x.shards[i].buckets.Store(new(make(buckets, 1)))
	}
}

// hasOlder is set in an item's hash if the chain had another with that hash when the item was added.
// Most keys have one copy, and a search for the best then ends at it, without reading the items behind.
const hasOlder = 1 << 31

func (x *index) locate(key object.Key) (_ *shard, hash uint32) {
	whole := maphash.String(x.seed, string(key))
	return &x.shards[whole>>(64-shardBits)], uint32(whole) &^ hasOlder
}

func (x *index) follow(link *atomic.Uint32) *item { return x.items.at(itemID(link.Load())) }

// found is an item and its copy, which has met at least so many bans. Both are nil if there is none.
type found struct {
	item   *item
	copy   *object.Copy
	tested uint64
}

// find returns the key's newest copy that matches. It needs no lock, and may ask about a copy twice.
func (x *index) find(key object.Key, matches func(*object.Copy) bool) found {
	return x.query(key, matches, false)
}

// findBest is find, except that an older copy that matches wins if it outranks the newer.
func (x *index) findBest(key object.Key, matches func(*object.Copy) bool) found {
	return x.query(key, matches, true)
}

func (x *index) query(key object.Key, matches func(*object.Copy) bool, ranked bool) found {
	s, hash := x.locate(key)
	f, undisturbed := x.search(s, hash, key, matches, ranked)
	if !undisturbed {
		s.mu.Lock()
		defer s.mu.Unlock()
		f, _ = x.search(s, hash, key, matches, ranked)
	}
	return f
}

func (x *index) search(s *shard, hash uint32, key object.Key, matches func(*object.Copy) bool, ranked bool) (best found, undisturbed bool) {
	version := s.version.Load()
	if version%2 != 0 {
		return found{}, false
	}
	for it := x.follow(s.buckets.Load().of(hash)); it != nil; it = x.follow(&it.next) {
		// A writer stores the copy first, so the count is true of the copy that is read after it.
		own, tested, c := it.hash.Load(), it.tested.Load(), it.copy.Load()
		if s.version.Load() != version {
			return found{}, false
		}
		if own&^hasOlder == hash && (best.copy == nil || freshness.Outranks(c, best.copy)) && c.Key == key && matches(c) {
			if best = (found{it, c, tested}); !ranked || own&hasOlder == 0 {
				return best, true
			}
		}
	}
	return best, s.version.Load() == version
}

// of yields the key's items and their copies. The store's lock is held, and the loop may remove the item that it is given.
func (x *index) of(key object.Key) iter.Seq2[*item, *object.Copy] {
	return func(yield func(*item, *object.Copy) bool) {
		s, hash := x.locate(key)
		for it := x.follow(s.buckets.Load().of(hash)); it != nil; {
			c, next := it.copy.Load(), x.follow(&it.next)
			if it.hash.Load()&^hasOlder == hash && c.Key == key && !yield(it, c) {
				return
			}
			it = next
		}
	}
}

func (s *shard) begin() {
	s.mu.Lock()
	s.version.Add(1)
}

func (s *shard) end() {
	s.version.Add(1)
	s.mu.Unlock()
}

// add takes an item that has its copy.
func (x *index) add(it *item) {
	s, hash := x.locate(it.copy.Load().Key)
	s.begin()
	defer s.end()
	if s.count++; s.count > len(*s.buckets.Load()) {
		x.grow(s)
	}
	first := s.buckets.Load().of(hash)
	for older := x.follow(first); older != nil && hash&hasOlder == 0; older = x.follow(&older.next) {
		if older.hash.Load()&^hasOlder == hash {
			hash |= hasOlder
		}
	}
	it.hash.Store(hash)
	it.next.Store(first.Load())
	first.Store(uint32(it.id))
}

// grow splits each of the shard's chains in two, in the order that it had.
func (x *index) grow(s *shard) {
	old := *s.buckets.Load()
	grown := make(buckets, 2*len(old))
	for i := range old {
		ends := [2]*atomic.Uint32{&grown[i], &grown[i+len(old)]}
		for it := x.follow(&old[i]); it != nil; it = x.follow(&it.next) {
			end := &ends[min(int(it.hash.Load())&len(old), 1)]
			(*end).Store(uint32(it.id))
			*end = &it.next
		}
		ends[0].Store(0)
		ends[1].Store(0)
	}
	s.buckets.Store(&grown)
}

// remove takes out an item that still has its copy.
func (x *index) remove(it *item) {
	s, hash := x.locate(it.copy.Load().Key)
	s.begin()
	defer s.end()
	s.count--
	link := s.buckets.Load().of(hash)
	for x.follow(link) != it {
		link = &x.follow(link).next
	}
	link.Store(it.next.Load())
}

// keys yields each key that is there from its start to its end, and a few twice if the index grows. It needs no lock.
func (x *index) keys() iter.Seq[object.Key] {
	return func(yield func(object.Key) bool) {
		var keys []object.Key
		for i := range x.shards {
			s := &x.shards[i]
			for bucket := 0; bucket < len(*s.buckets.Load()); bucket++ { //nolint:intrange // the length may grow
				keys = x.appendKeys(keys[:0], s, bucket)
				for _, key := range keys {
					if !yield(key) {
						return
					}
				}
			}
		}
	}
}

func (x *index) appendKeys(keys []object.Key, s *shard, bucket int) []object.Key {
	s.mu.Lock()
	defer s.mu.Unlock()
	for it := x.follow(&(*s.buckets.Load())[bucket]); it != nil; it = x.follow(&it.next) {
		if key := it.copy.Load().Key; !slices.Contains(keys, key) {
			keys = append(keys, key)
		}
	}
	return keys
}
