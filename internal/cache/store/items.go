package store

import (
	"iter"
	"math"
	"sync/atomic"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// itemID is an item's place in the table, or 0 for none. Items refer to each other by it, and so do
// the indexes. The collector thus follows one pointer for each copy, and reads them all in a row.
type itemID uint32

const (
	maxItems  = math.MaxUint32 - 1
	chunkSize = 1 << 10
)

// item is a copy's place in the store. Once that is removed it serves another, so whoever has let
// go of the store's lock meanwhile knows an item by the copy in it.
type item struct {
	// Lookups read these without a lock. copy is nil while the item is free.
	copy atomic.Pointer[object.Copy]
	// tested is how many of the store's bans the copy has met.
	tested atomic.Uint64
	// hash is part of the key's, and next the item after this one in its bucket of the index.
	hash, next atomic.Uint32
	uses       atomic.Int32
	// hits are those that TakeHits has yet to add to weight.
	hits atomic.Uint32

	id, older, newer itemID
	weight           weight
	size             int64
	queue            queue
	source           source
	// replica is set if the copy is kept for another shield, and this one has not served it.
	replica bool
	// placed is set if the node has the copy as the key's owner or successor, and not just as an edge.
	placed bool
	// amended is set if size covers a second record.
	amended bool
	// listed is scratch, for making a list without repeats.
	listed bool
}

// table holds the items, which never move. It changes under the store's lock.
type table struct {
	chunks atomic.Pointer[[]*[chunkSize]item]
	// last is the highest id so far, and free the first of a list that is linked by newer.
	last, free itemID
}

// at returns nil for 0.
func (t *table) at(id itemID) *item {
	if id == 0 {
		return nil
	}
	return &t.allChunks()[id/chunkSize][id%chunkSize]
}

func (t *table) allChunks() []*[chunkSize]item { return *t.chunks.Load() }

// take returns a free item.
func (t *table) take() *item {
	if it := t.at(t.free); it != nil {
		t.free, it.newer = it.newer, 0
		return it
	}
	t.last++
	if chunks := t.allChunks(); int(t.last/chunkSize) == len(chunks) {
		t.chunks.Store(new(append(chunks, new([chunkSize]item))))
	}
	it := t.at(t.last)
	it.id = t.last
	return it
}

// release frees an item that is in no index and no queue.
func (t *table) release(it *item) {
	it.copy.Store(nil)
	it.hits.Store(0)
	it.newer, t.free = t.free, it.id
}

// all yields at least the items that are in use from its start to its end. It needs no lock.
func (t *table) all() iter.Seq[*item] {
	return func(yield func(*item) bool) {
		for _, chunk := range t.allChunks() {
			for i := range chunk {
				if it := &chunk[i]; it.copy.Load() != nil && !yield(it) {
					return
				}
			}
		}
	}
}
