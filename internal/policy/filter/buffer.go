package filter

import (
	"bytes"
	"cmp"
	"io"
	"slices"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// Buffer reads the response's body before anyone else sees it. One that is too
// large for that, or finds no room, streams on from there.
func Buffer(resp *object.Response, limit int64, budget *memory.Budget) (data []byte, whole bool, err error) {
	b := &readAhead{Stream: resp.Stream, charge: budget.Charge(memory.Growing)}
	if data, whole, err = readUpTo(b.Stream, resp.Copy.Length, limit, max(resp.Copy.Length+1, bytes.MinRead), &b.charge); err != nil {
		b.Close()
		return nil, false, err
	}
	if b.data, b.whole, resp.Stream = data, whole, b; whole {
		resp.Copy.Length = int64(len(data))
	}
	return data, whole, nil
}

// readAhead is a body whose start has been read already.
type readAhead struct {
	object.Stream
	data   []byte
	whole  bool
	charge memory.Charge
}

func (b *readAhead) Read(p []byte) (int, error) {
	if len(b.data) == 0 && !b.whole {
		return b.Stream.Read(p)
	}
	n := copy(p, b.data)
	if b.data = b.data[n:]; len(b.data) > 0 {
		return n, nil
	}
	b.data = nil
	if b.charge.Release(); b.whole {
		return n, io.EOF
	}
	return n, nil
}

func (b *readAhead) Close() error {
	b.charge.Release()
	return b.Stream.Close()
}

// ReadUpTo reads a body, whose length may be -1, as far as the limit and the memory allow.
func ReadUpTo(body io.Reader, length, limit int64, charge *memory.Charge) (data []byte, whole bool, err error) {
	// A client may state a length and send nothing, so its buffer grows only as the body arrives.
	return readUpTo(body, length, limit, bytes.MinRead, charge)
}

// readUpTo is ReadUpTo with the size of the first buffer. Each buffer that is outgrown is garbage.
func readUpTo(body io.Reader, length, limit, first int64, charge *memory.Charge) (data []byte, whole bool, err error) {
	for length <= limit && int64(len(data)) <= limit {
		if len(data) == cap(data) {
			// One byte more than there should be, so that the end shows.
			size := min(max(2*int64(cap(data)), first), cmp.Or(max(length, 0), limit)+1)
			if size <= int64(cap(data)) || !charge.Grow(size-int64(cap(data))) {
				break
			}
			data = append(charge.Allocate(size), data...)
		}
		n, err := body.Read(data[len(data):cap(data)])
		if data = data[:len(data)+n]; err == io.EOF {
			return slices.Clip(data), int64(len(data)) <= limit, nil
		} else if err != nil {
			return nil, false, err
		}
	}
	return data, false, nil
}
