package memory

import "github.com/coldframe-cache/coldframe/internal/object"

// Hold charges size for as long as the body is open, whether or not there is room.
// It is for the buffers of a request that has been admitted, and so is never refused.
func (b *Budget) Hold(body object.Stream, use Use, size int64) object.Stream {
	charge := b.Charge(use)
	charge.Set(size)
	return object.OnClose(body, charge.Release)
}
