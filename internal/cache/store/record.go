package store

import (
	"unsafe"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// Record is a copy as the store keeps it. Two lookups return the same pointer if nothing has changed in between.
//
// It hides the copy's fields, because they must never be written. Other requests are reading
// them, and the collector does not look for pointers in a packed copy: see object.Copy.Packed.
type Record struct{ copy object.Copy }

func recordOf(c *object.Copy) *Record { return (*Record)(unsafe.Pointer(c)) }

// Copy returns the record's fields as the caller's own, which share its strings and body. For nil it returns nil.
func (r *Record) Copy() *object.Copy {
	if r == nil {
		return nil
	}
	return new(r.copy)
}

// CopyTo is Copy into the caller's memory, so that it allocates nothing even if the result escapes.
func (r *Record) CopyTo(c *object.Copy) *object.Copy {
	if r == nil {
		return nil
	}
	*c = r.copy
	return c
}
