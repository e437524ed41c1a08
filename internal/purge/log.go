// Package purge keeps a node's log of invalidations, which lets a fetch that
// was under way be tested against what happened meanwhile. It does no I/O.
package purge

import (
	"sync"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// Position is the number of entries that a log has applied.
type Position uint64

// reach is how many entries the log remembers.
const reach = 1 << 15

// Log is the order in which this node applied invalidations. The zero value is empty.
//
// An entry holds the hash of its key, so its size is fixed. A collision costs
// one fetch that is not stored.
type Log struct {
	position atomic.Uint64

	mu sync.RWMutex
	// entries is a ring, in which position p is at (p-1) % reach.
	entries []uint64
	latest  map[uint64]Position
}

// Position returns how far the log has come. A fetch notes it before the lookup that led to it.
func (l *Log) Position() Position { return Position(l.position.Load()) }

// Apply runs effect, which removes the key's copies, and records the entry. The
// position moves last, so whoever sees it cannot find what the entry removed.
func (l *Log) Apply(key object.Key, effect func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	effect()

	hash, next := xxhash.Sum64String(string(key)), l.Position()+1
	if l.latest == nil {
		l.latest = map[uint64]Position{}
	}
	if len(l.entries) < reach {
		l.entries = append(l.entries, hash)
	} else {
		oldest := &l.entries[(next-1)%reach]
		if l.latest[*oldest] == next-reach {
			delete(l.latest, *oldest)
		}
		*oldest = hash
	}
	l.latest[hash] = next
	l.position.Store(uint64(next))
}

// Overtaken reports whether an entry after the position matches the key.
func (l *Log) Overtaken(key object.Key, since Position) bool {
	if l.Position() == since {
		return false
	}
	l.mu.RLock()
	defer l.mu.RUnlock()
	return l.overtaken(key, since)
}

// Admit runs store unless the fetch that began at the position is overtaken.
// No entry can come between the test and the store.
func (l *Log) Admit(key object.Key, since Position, store func()) {
	l.mu.RLock()
	defer l.mu.RUnlock()
	if !l.overtaken(key, since) {
		store()
	}
}

func (l *Log) overtaken(key object.Key, since Position) bool {
	// An entry that the log has forgotten may have matched.
	return l.Position()-since > reach || l.latest[xxhash.Sum64String(string(key))] > since
}
