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

// Retirements remembers when each key was last retired, in a fixed amount of memory. It needs no lock.
// A store that is not replicated has nil, which records nothing.
//
// Unlike the tombstones it never forgets. A key has two slots, which it shares with other keys, and each slot
// has the latest time of any of them. So it can take a key for retired that was not, but never the reverse.
type Retirements struct {
	seed  maphash.Seed
	slots [retirementSlots]atomic.Uint32
	// missed is when the store last learnt that it had not been told of some retirements.
	missed atomic.Int64
	// unlogged is when this shield last had to leave a retirement out of the invalidation log.
	unlogged atomic.Int64
}

func (r *Retirements) slotsOf(key object.Key) [2]*atomic.Uint32 {
	hash := maphash.String(r.seed, string(key))
	return [...]*atomic.Uint32{&r.slots[hash%retirementSlots], &r.slots[hash>>32%retirementSlots]}
}

// Note records that the origin has just ended the key's copies.
func (r *Retirements) Note(key object.Key) {
	if r == nil {
		return
	}
	tick := uint32(object.Now().Sub(0)/retirementTick) + 1
	for _, slot := range r.slotsOf(key) {
		for old := slot.Load(); old < tick && !slot.CompareAndSwap(old, tick); {
			old = slot.Load()
		}
	}
}

// NoteMissed records that another shield could not tell this one of some retirements.
func (r *Retirements) NoteMissed() { r.missed.Store(int64(object.Now())) }

// NoteUnlogged records that a retirement has been left out of the invalidation log. A shield that is away will not hear of
// it, and its tombstone may be overwritten. So from now on, an offer of any copy that may have been retired by now is Retired.
func (r *Retirements) NoteUnlogged() {
	if r != nil {
		r.unlogged.Store(int64(object.Now()))
	}
}

// Latest returns the latest that the key can have been retired, as far as this shield has heard, or 0.
func (r *Retirements) Latest(key object.Key) object.Instant {
	if r == nil {
		return 0
	}
	slots := r.slotsOf(key)
	ticks := min(slots[0].Load(), slots[1].Load())
	return max(object.Instant(time.Duration(ticks)*retirementTick), object.Instant(r.missed.Load()))
}

// MayHave reports false only if this shield has heard of no retirement of the key since the instant.
func (r *Retirements) MayHave(key object.Key, since object.Instant) bool {
	return r == nil || r.Latest(key) > since
}
