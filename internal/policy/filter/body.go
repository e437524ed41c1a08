// Package filter has what both policies do to bodies: buffering, gzip, and the search for ESI.
package filter

import (
	"bytes"
	"cmp"
	"io"
	"slices"
	"time"

	"github.com/coldframe-cache/coldframe/internal/http/coding"
	"github.com/coldframe-cache/coldframe/internal/http/esi"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// maxSearched is how much of a gzip body is decoded to see whether it has ESI. A longer one is taken to.
const maxSearched = 8 << 20

// Recode passes the response's body through gzip or gunzip. The head is the caller's to change.
func Recode(resp *object.Response, code func(object.Stream) object.Stream, budget *memory.Budget) {
	resp.Stream = budget.Hold(code(resp.Body()), memory.Fetches, coding.StreamSize)
	resp.Copy.Body, resp.Copy.Length = object.Body{}, -1
}

// Compress is Recode with gzip. A shared body may have to be resumed from another fetch, which is
// easiest if that gives the same bytes. So its text may wait a little to fill a piece. It waits longer
// if its length is known, since the origin then has all of it, and is not sending parts early.
func Compress(resp *object.Response, shared bool, budget *memory.Budget) {
	var delay time.Duration
	switch {
	case !shared || resp.Stream == nil:
	case resp.Copy.Length < 0:
		delay = 50 * time.Millisecond
	default:
		delay = time.Second
	}
	Recode(resp, func(plain object.Stream) object.Stream { return coding.GzipWithin(plain, delay) }, budget)
}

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

// ContainsESI reports whether a whole body has anything to assemble.
func ContainsESI(body []byte, gzipped bool) bool {
	if !gzipped {
		return esi.Contains(body)
	}
	plain := coding.Gunzip(object.BodyOf(body).Open(""))
	defer plain.Close()
	var search esi.Search
	n, err := io.Copy(&search, io.LimitReader(plain, maxSearched))
	return err == nil && (n == maxSearched || search.Found())
}
