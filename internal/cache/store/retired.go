package store

import (
	"hash/maphash"
	"sync/atomic"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

const (
	retirementSlots = 1 << 17
	// retirementTick is the unit of the times in those. 32 bits of it last for 13 years.
	retirementTick = 100 * time.Millisecond
)

// retirementTimes remembers when each key was last retired, in a fixed amount of memory.
//
// Unlike the tombstones it never forgets. A key has two slots, which it shares with other keys, and each slot
// has the latest time of any of them. So it can take a key for retired that was not, but never the reverse.
type retirementTimes struct {
	slots [retirementSlots]atomic.Uint32
	// missed is when the store last learnt that it had not been told of some retirements.
	missed atomic.Int64
	// unlogged is when this shield last had to leave a retirement out of the invalidation log.
	unlogged atomic.Int64
}

func (m *mirror) retirementSlots(key object.Key) [2]*atomic.Uint32 {
	hash := maphash.String(m.seed, string(key))
	return [...]*atomic.Uint32{&m.times.slots[hash%retirementSlots], &m.times.slots[hash>>32%retirementSlots]}
}

// noteRetired records that the origin has just ended the key's copies.
func (m *mirror) noteRetired(key object.Key) {
	tick := uint32(object.Now().Sub(0)/retirementTick) + 1
	for _, slot := range m.retirementSlots(key) {
		for old := slot.Load(); old < tick && !slot.CompareAndSwap(old, tick); {
			old = slot.Load()
		}
	}
}

// NoteRetired records that the origin has just ended the key's copies, by a response that is stored in their place.
func (s *Store) NoteRetired(key object.Key) {
	if s.mirror != nil {
		s.mirror.noteRetired(key)
	}
}

// MissRetirements records that another shield could not tell this one of some retirements.
func (s *Store) MissRetirements() { s.mirror.times.missed.Store(int64(object.Now())) }

// NoteUnlogged records that a retirement has been left out of the invalidation log. A shield that is away will not hear of
// it, and its tombstone may be overwritten. So from now on, an offer of any copy that may have been retired by now is Retired.
func (s *Store) NoteUnlogged() {
	if s.mirror != nil {
		s.mirror.times.unlogged.Store(int64(object.Now()))
	}
}

// RetiredAt returns the latest that the key can have been retired, as far as this shield has heard, or 0.
func (s *Store) RetiredAt(key object.Key) object.Instant {
	if s.mirror == nil {
		return 0
	}
	slots := s.mirror.retirementSlots(key)
	ticks := min(slots[0].Load(), slots[1].Load())
	return max(object.Instant(time.Duration(ticks)*retirementTick), object.Instant(s.mirror.times.missed.Load()))
}

// MayBeRetired reports false only if this shield has heard of no retirement of the key since the instant.
func (s *Store) MayBeRetired(key object.Key, since object.Instant) bool {
	return s.mirror == nil || s.RetiredAt(key) > since
}
