package server

import (
	"encoding/binary"
	"time"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// From RFC 9113.
const (
	prefaceLength     = 24
	frameHeaderLength = 9
	headersFrame      = 0x1
	continuationFrame = 0x9
	endHeadersFlag    = 0x4
)

// frameWatch follows a client's HTTP/2 frames, to see what net/http does not tell: that a stream
// has begun, and that part of a head has arrived. The latter is charged and timed, as it is in HTTP/1.1.
type frameWatch struct {
	conn *conn
	// begun is called for each stream, when all of its head is there. newest is the ID of the last such stream.
	begun  func()
	newest uint32
	// skip is what is left of the present frame. The bytes after that are collected in header.
	skip   int
	header [frameHeaderLength]byte
	filled int

	charge memory.Charge
	// timer is not nil while a head is open. With last, the present frame ends it.
	timer *time.Timer
	last  bool
}

func (f *frameWatch) init(c *conn, begun func()) {
	f.begun = begun
	f.conn, f.skip, f.charge = c, prefaceLength, c.server.limits.Budget.Charge(memory.Connections)
}

// watch is shown every byte that is read.
func (f *frameWatch) watch(p []byte) error {
	for len(p) > 0 {
		if f.skip > 0 {
			n := min(f.skip, len(p))
			f.skip, p = f.skip-n, p[n:]
		} else {
			n := copy(f.header[f.filled:], p)
			if f.filled, p = f.filled+n, p[n:]; f.filled == frameHeaderLength && !f.beginFrame() {
				return memory.ErrExhausted
			}
		}
		if f.last && f.skip == 0 {
			f.endHead()
			// A trailer looks the same, on an older stream.
			if id := binary.BigEndian.Uint32(f.header[5:]) &^ (1 << 31); id > f.newest {
				f.newest = id
				f.begun()
			}
		}
	}
	return nil
}

func (f *frameWatch) beginFrame() bool {
	h := &f.header
	f.skip, f.filled = int(h[0])<<16|int(h[1])<<8|int(h[2]), 0
	if kind := h[3]; kind != headersFrame && kind != continuationFrame {
		return true
	}
	if f.last = h[4]&endHeadersFlag != 0; f.last || f.timer != nil {
		return true
	}
	// The largest head is charged at once, since HPACK can expand a few bytes to that.
	f.timer = time.AfterFunc(headTimeout, f.conn.abort)
	f.conn.since.Store(int64(object.Now()))
	return f.conn.growIncomplete(&f.charge, headCopies*maxHead)
}

func (f *frameWatch) endHead() {
	f.conn.endIncomplete()
	if f.last = false; f.timer != nil {
		f.timer.Stop()
		f.timer = nil
		f.charge.Release()
	}
}
