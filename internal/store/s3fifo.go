package store

import (
	"github.com/cespare/xxhash/v2"

	"github.com/coldframe-cache/coldframe/internal/object"
)

const (
	// maxUses caps an item's count, and so how many rounds of the main queue it can sit out.
	maxUses = 3
	// smallShare is the small queue's part of the budget: a tenth.
	smallShare = 10
)

// queues is S3-FIFO eviction, by bytes. A new item waits in a small queue, so
// that those asked for only once pass through without disturbing the main one.
// It moves there if it is used meanwhile, or if it comes back while its ghost
// is remembered. A hit only counts a use: it moves nothing, and so needs no lock.
//
// Replicas wait in a third queue, which is emptied before the others lose anything.
type queues struct {
	items              *table
	small, main, spare fifo
	ghosts             ghosts
}

// queue names one of the three.
type queue uint8

const (
	inSmall queue = iota
	inMain
	inSpare
)

func (q *queues) bytes() int64 { return q.small.bytes + q.main.bytes + q.spare.bytes }
func (q *queues) count() int   { return q.small.count + q.main.count + q.spare.count }

func (q *queues) of(it *item) *fifo {
	return [...]*fifo{inSmall: &q.small, inMain: &q.main, inSpare: &q.spare}[it.queue]
}

func (q *queues) enqueue(it *item) {
	if it.queue = inSmall; q.ghosts.has(fingerprint(it)) {
		it.queue = inMain
	}
	q.push(it)
}

// move puts the item at the young end of a queue.
func (q *queues) move(it *item, to queue) {
	q.dequeue(it)
	it.queue = to
	q.push(it)
}

func (q *queues) resize(it *item, size int64) {
	q.of(it).bytes += size - it.size
	it.size = size
}

// victim returns the item to evict, still in its queue. There must be one.
func (q *queues) victim(budget int64, now object.Instant) *item {
	// Lookups go on counting uses meanwhile, so the search needs a bound of its own.
	for chances := (maxUses + 1) * q.count(); ; chances-- {
		from := &q.main
		if q.spare.count > 0 {
			from = &q.spare
		} else if q.small.bytes >= budget/smallShare && q.small.count > 0 || q.main.count == 0 {
			from = &q.small
		}
		it := q.items.at(from.oldest)
		if it.uses.Load() == 0 || chances == 0 || it.copy.Load().Dead(now) {
			if it.queue == inSmall {
				q.ghosts.add(fingerprint(it), q.count())
			}
			return it
		}
		if it.queue == inMain {
			it.uses.Add(-1)
		} else {
			it.uses.Store(0)
		}
		q.move(it, inMain)
	}
}

// fingerprint is short, since a false match only puts a newcomer in the main queue.
func fingerprint(it *item) uint32 {
	c := it.copy.Load()
	return uint32(xxhash.Sum64String(string(c.Key)) + 31*xxhash.Sum64String(c.Variant.Selector) + uint64(c.Kind))
}

// fifo is a queue of items, linked through the items themselves.
type fifo struct {
	oldest, newest itemID
	bytes          int64
	count          int
}

func (q *queues) push(it *item) {
	f := q.of(it)
	if it.older = f.newest; it.older != 0 {
		q.items.at(it.older).newer = it.id
	} else {
		f.oldest = it.id
	}
	f.newest = it.id
	f.bytes += it.size
	f.count++
}

func (q *queues) dequeue(it *item) {
	f := q.of(it)
	if it.older != 0 {
		q.items.at(it.older).newer = it.newer
	} else {
		f.oldest = it.newer
	}
	if it.newer != 0 {
		q.items.at(it.newer).older = it.older
	} else {
		f.newest = it.older
	}
	it.older, it.newer = 0, 0
	f.bytes -= it.size
	f.count--
}

// ghosts remembers the items that last left the small queue unused.
type ghosts struct {
	order []uint32
	set   map[uint32]struct{}
}

func (g *ghosts) has(fingerprint uint32) bool {
	_, found := g.set[fingerprint]
	return found
}

// add remembers one more, and forgets the oldest past the limit.
func (g *ghosts) add(fingerprint uint32, limit int) {
	if g.has(fingerprint) {
		return
	}
	if g.set == nil {
		g.set = map[uint32]struct{}{}
	}
	g.set[fingerprint] = struct{}{}
	g.order = append(g.order, fingerprint)
	for len(g.order) > limit {
		delete(g.set, g.order[0])
		g.order = g.order[1:]
	}
}
