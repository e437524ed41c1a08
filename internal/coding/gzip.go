package coding

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"io"
	"sync"

	"github.com/klauspost/compress/flate"

	"github.com/coldframe-cache/coldframe/internal/http1"
	"github.com/coldframe-cache/coldframe/internal/object"
)

const (
	level = 6
	// history is how far back into earlier pieces a match can reach. It is indexed anew for each piece.
	history = 8 << 10

	// gzipHeader says deflate, with no name, no time and an unknown system.
	gzipHeader = "\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\xff"
)

// A compressor takes a megabyte, so a stream borrows one for each piece and never waits with it.
var compressors = sync.Pool{New: func() any {
	w, _ := flate.NewWriter(nil, level) // fails only for a bad level
	return w
}}

var encoders = sync.Pool{New: func() any { return new(encoder) }}

// Gzip compresses a body. Whatever one read of the source brings can be decoded from the output at once.
// If the source is cut, the output lacks gzip's trailer.
func Gzip(source object.Body) object.Body {
	e := encoders.Get().(*encoder)
	e.out.WriteString(gzipHeader)
	return &body{Body: source, coder: e}
}

type encoder struct {
	// in holds kept bytes of history, and then the piece.
	in        [history + http1.PieceSize]byte
	kept      int
	sum, size uint32

	out bytes.Buffer
	// err is the source's, and follows out.
	err error
}

func (e *encoder) read(source io.Reader, p []byte) (int, error) {
	// The header goes with the first piece, which saves a write.
	for e.err == nil && (e.out.Len() == 0 || e.kept == 0) {
		var n int
		if n, e.err = source.Read(e.in[e.kept:][:http1.PieceSize]); n > 0 || isEnd(e.err) {
			e.compress(n, isEnd(e.err))
		}
	}
	n, _ := e.out.Read(p)
	if e.out.Len() > 0 {
		return n, nil
	}
	return n, e.err
}

// compress appends blocks that end on a byte, so that those of the next compressor can follow.
func (e *encoder) compress(n int, last bool) {
	piece := e.in[e.kept:][:n]
	e.sum, e.size = crc32.Update(e.sum, crc32.IEEETable, piece), e.size+uint32(n)

	// Writes to a bytes.Buffer do not fail.
	if n > 0 {
		w := compressors.Get().(*flate.Writer)
		w.ResetDict(&e.out, e.in[:e.kept])
		_, _ = w.Write(piece)
		_ = w.Flush()
		compressors.Put(w)
	}
	if last {
		end := append(e.out.AvailableBuffer(), 0x03, 0x00) // an empty, final block
		end = binary.LittleEndian.AppendUint32(end, e.sum)
		e.out.Write(binary.LittleEndian.AppendUint32(end, e.size))
	}
	seen := e.in[:e.kept+n]
	e.kept = copy(e.in[:], seen[max(0, len(seen)-history):])
}

func (e *encoder) recycle() {
	e.out.Reset()
	e.kept, e.sum, e.size, e.err = 0, 0, 0, nil
	encoders.Put(e)
}
