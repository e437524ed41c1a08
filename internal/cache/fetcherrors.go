package cache

import (
	"hash/maphash"
	"sync/atomic"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// FetchError is a failed fetch that has left nothing in the store to tell of it.
type FetchError struct {
	At object.Instant
	// Status is the origin's, or 0 if Cause says why there is none, or no whole body.
	Status int
	Cause  string
	// Shared is set on a failure that answers for everyone, and not for its one request.
	Shared bool

	hash uint64
}

// FetchErrors has the last fetch error of a fixed number of keys. They are
// not in the store, or an outage would evict the very copies that cover it.
type FetchErrors struct {
	seed  maphash.Seed
	slots [1024]atomic.Pointer[FetchError]
}

func newFetchErrors() *FetchErrors { return &FetchErrors{seed: maphash.MakeSeed()} }

func (f *FetchErrors) slot(key object.Key) (*atomic.Pointer[FetchError], uint64) {
	hash := maphash.String(f.seed, string(key))
	return &f.slots[hash%uint64(len(f.slots))], hash
}

// Set says how the key's last fetch has gone: well, if e is nil. It keeps e.
func (f *FetchErrors) Set(key object.Key, e *FetchError) {
	slot, hash := f.slot(key)
	if e != nil {
		e.hash = hash
		slot.Store(e)
	} else if old := slot.Load(); old != nil && old.hash == hash {
		slot.CompareAndSwap(old, nil)
	}
}

// Last returns the error of the key's last fetch. It is nil if that went well, or if another key's has taken its place.
func (f *FetchErrors) Last(key object.Key) *FetchError {
	slot, hash := f.slot(key)
	if e := slot.Load(); e != nil && e.hash == hash {
		return e
	}
	return nil
}
