package coding

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"io"
	"sync"
	"time"

	"github.com/klauspost/compress/flate"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/panics"
)

// The output is a header, a run of pieces, and an end. A piece is the deflate blocks of up to
// http1.PieceSize bytes. It ends on a byte, with pieceEnd, and refers back by history at most.
// A Splicer relies on that, and knows such a body by its header.
const (
	level = 6
	// history is how far back into earlier pieces a match can reach. It is indexed anew for each piece.
	history = 8 << 10

	// gzipHeader says deflate, with no name, no time, an unknown system, and an empty extra field called "cf".
	gzipHeader = "\x1f\x8b\x08\x04\x00\x00\x00\x00\x00\xff" + "\x04\x00cf\x00\x00"
	// pieceEnd is how the empty block of a flush ends.
	pieceEnd = "\x00\x00\xff\xff"
	// finalBlock is an empty block that is marked as the last.
	finalBlock = "\x03\x00"
)

// A compressor takes a megabyte, so a stream borrows one for each piece and never waits with it.
var compressors = sync.Pool{New: func() any {
	w, _ := flate.NewWriter(nil, level) // fails only for a bad level
	return w
}}

var encoders = sync.Pool{New: func() any { return new(encoder) }}

// Gzip compresses a body. Whatever one read of the source brings can be decoded from the output at once.
// If the source is cut, the output lacks gzip's trailer.
func Gzip(source object.Stream) object.Stream { return GzipWithin(source, 0) }

// GzipWithin is Gzip that holds bytes back for up to the delay, to fill a piece. If the source always
// fills it in time, the output depends only on the source's bytes, and not on how they arrived.
// The source must allow Close during a Read.
func GzipWithin(source object.Stream, delay time.Duration) object.Stream {
	e := encoders.Get().(*encoder)
	e.delay = delay
	e.out.WriteString(gzipHeader)
	return &body{Stream: source, coder: e}
}

type encoder struct {
	delay time.Duration
	// in[:done] has been compressed, and in[done:filled] has not. Pieces end at limit, if not before.
	in                  [history + http1.PieceSize]byte
	done, filled, limit int
	sum, size           uint32
	// due is when in[done:filled] must go out.
	due object.Instant
	// reading is set while a goroutine reads into in[filled:limit].
	reading chan readResult

	out bytes.Buffer
	// err is the source's, and follows out.
	err error
}

type readResult struct {
	n   int
	err error
}

func (e *encoder) read(source io.Reader, p []byte) (int, error) {
	// The header goes with the first piece, which saves a write.
	for e.err == nil && (e.out.Len() == 0 || e.done == 0) {
		e.fill(source)
		e.compress()
	}
	n, _ := e.out.Read(p)
	if e.out.Len() > 0 {
		return n, nil
	}
	return n, e.err
}

// fill reads until a piece is full or due, or the source has ended.
func (e *encoder) fill(source io.Reader) {
	if e.done == e.limit {
		e.done = copy(e.in[:], e.in[max(0, e.done-history):e.done])
		e.filled, e.limit = e.done, e.done+http1.PieceSize
	}
	for e.err == nil && e.filled < e.limit {
		empty := e.filled == e.done
		if !empty && e.delay == 0 {
			return
		}
		var got readResult
		switch {
		case !empty:
			var inTime bool
			if got, inTime = e.readUntilDue(source); !inTime {
				return
			}
		case e.reading != nil:
			got = <-e.reading
		default:
			got.n, got.err = source.Read(e.in[e.filled:e.limit])
		}
		if empty {
			e.due = object.Now().Add(e.delay)
		}
		e.filled, e.err, e.reading = e.filled+got.n, got.err, nil
	}
}

// readUntilDue leaves the read under way if it reports false.
func (e *encoder) readUntilDue(source io.Reader) (got readResult, inTime bool) {
	reading, into := make(chan readResult, 1), e.in[e.filled:e.limit]
	e.reading = reading
	go func() { // ends when the source is closed, if not before
		defer panics.Recover(func() { reading <- readResult{err: panics.Err} })
		n, err := source.Read(into)
		reading <- readResult{n, err}
	}()
	select {
	case got = <-reading:
		return got, true
	case <-time.After(e.due.Sub(object.Now())):
		return got, false
	}
}

// compress appends what has been read as a piece, and the end of the body if that has come.
func (e *encoder) compress() {
	piece := e.in[e.done:e.filled]
	e.sum, e.size = crc32.Update(e.sum, crc32.IEEETable, piece), e.size+uint32(len(piece))

	// Writes to a bytes.Buffer do not fail.
	if len(piece) > 0 {
		w := compressors.Get().(*flate.Writer)
		w.ResetDict(&e.out, e.in[max(0, e.done-history):e.done])
		_, _ = w.Write(piece)
		_ = w.Flush()
		compressors.Put(w)
	}
	if e.done = e.filled; isEnd(e.err) {
		end := append(e.out.AvailableBuffer(), finalBlock...)
		end = binary.LittleEndian.AppendUint32(end, e.sum)
		e.out.Write(binary.LittleEndian.AppendUint32(end, e.size))
	}
}

func (e *encoder) recycle() {
	if e.reading != nil {
		return // that read may still write to e.in
	}
	e.out.Reset()
	e.done, e.filled, e.limit, e.sum, e.size, e.err = 0, 0, 0, 0, 0, nil
	encoders.Put(e)
}
