package coding

import (
	"bytes"
	"errors"
	"hash/crc32"
	"io"
	"strings"
	"sync"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/compress/flate"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

const (
	// spliceRead is the most that a Splicer reads at once. It is also how much it keeps undecoded,
	// so a body that compresses to less is decoded only if it is interrupted.
	spliceRead = 16 << 10
	// spliceBuffer holds that, a piece that did not compress, and one more read.
	spliceBuffer = 72 << 10
)

// ErrOtherText means that a body cannot take over from another, because its text is not the same.
var ErrOtherText = errors.New("the compressed text differs")

// Splicer passes a gzip body on unchanged, and lets another compression of the same text take over from it.
//
// Two runs of Gzip give different bytes if the text arrives at a different pace, so the rest of one
// cannot simply follow the start of the other. A Splicer therefore passes on only whole pieces, and decodes
// them to know how much text they hold. Splice skips that text in the new body, and compresses the rest again.
//
// Gzip from any other source passes straight through, as does one that the budget has no room for.
type Splicer struct {
	// buf[:sent] has been passed on but not decoded. buf[sent:ready] is whole pieces, and the rest is the start of the next.
	buf         []byte
	sent, ready int
	// undecodable is where a piece only seemed to end, because its data contains pieceEnd.
	undecodable int
	// matched is how much of the header has been recognised, and skip is how much of it buf begins with.
	matched, skip int
	// inactive is set once the body is known not to be one that can be spliced.
	inactive bool
	text     text
	// err is the source's, and follows the whole pieces.
	err error

	// mu guards what Close needs. Only the reader changes source.
	mu     sync.Mutex
	source object.Stream
	closed bool
	budget *memory.Budget
	charge memory.Charge
}

// text sums up what some gzip decodes to.
type text struct {
	length int64
	sum    uint32
	digest xxhash.Digest
	// tail is its last bytes, as many as history.
	tail []byte
}

// NewSplicer returns a Splicer that owns the source.
func NewSplicer(source object.Stream, budget *memory.Budget) *Splicer {
	s := &Splicer{source: source, budget: budget, charge: budget.Charge(memory.Buffers)}
	s.text.digest.Reset()
	return s
}

func (s *Splicer) Read(p []byte) (int, error) {
	for s.sent == s.ready && len(p) > 0 {
		switch {
		case s.err != nil:
			return 0, s.err
		case s.inactive:
			s.buf, s.sent, s.ready = nil, 0, 0
			s.charge.Release()
			return s.source.Read(p)
		}
		n, err := s.source.Read(p[:min(len(p), spliceRead)])
		if !s.recognises(p[:n]) && len(s.buf) == 0 {
			return n, err
		}
		s.add(p[:n], err)
	}
	n := copy(p, s.buf[s.sent:s.ready])
	if s.sent += n; s.sent < s.ready {
		return n, nil
	}
	return n, s.err
}

// recognises compares the body's next bytes with what is left of gzipHeader.
func (s *Splicer) recognises(data []byte) bool {
	n := min(len(data), len(gzipHeader)-s.matched)
	s.inactive = string(data[:n]) != gzipHeader[s.matched:][:n]
	s.matched, s.skip = s.matched+n, s.skip+n
	return !s.inactive
}

// add takes the result of a read, and finds out how much may be passed on.
func (s *Splicer) add(data []byte, err error) {
	if s.sent >= spliceRead && s.sent != s.undecodable && !s.decodeSent() {
		s.undecodable = s.sent
	}
	from := max(s.ready, s.skip, len(s.buf)-len(pieceEnd))
	s.inactive = s.inactive || !s.makeRoom(len(s.buf)+len(data))
	s.buf, s.err = append(s.buf, data...), err
	if s.inactive || isEnd(err) {
		s.ready = len(s.buf)
	} else if i := bytes.LastIndex(s.buf[from:], []byte(pieceEnd)); i >= 0 {
		s.ready = from + i + len(pieceEnd)
	}
}

// makeRoom reports whether buf can hold so many bytes, within spliceBuffer and the budget.
func (s *Splicer) makeRoom(need int) bool {
	if need <= cap(s.buf) {
		return true
	}
	size := min(2*need, spliceBuffer)
	s.mu.Lock()
	defer s.mu.Unlock()
	if need > size || s.closed || !s.charge.Grow(int64(size+history)-s.charge.Size()) {
		return false
	}
	s.buf = append(make([]byte, 0, size), s.buf...)
	return true
}

// inflater decodes a run of pieces. A Splicer borrows one, and never waits with it.
type inflater struct {
	in     []byte
	reader bytes.Reader
	flate  io.ReadCloser
	out    [history + http1.PieceSize]byte
}

var inflaters = sync.Pool{New: func() any { return &inflater{flate: flate.NewReader(strings.NewReader(""))} }}

// decodeSent adds what has been passed on to the text, and drops it from buf. If that is not whole pieces, it changes nothing and reports false.
func (s *Splicer) decodeSent() bool {
	f := inflaters.Get().(*inflater)
	defer inflaters.Put(f)
	f.in = append(append(f.in[:0], s.buf[s.skip:s.sent]...), finalBlock...)
	f.reader.Reset(f.in)
	err := f.flate.(flate.Resetter).Reset(&f.reader, s.text.tail)

	t, kept := s.text, copy(f.out[:], s.text.tail)
	for err == nil {
		var n int
		n, err = f.flate.Read(f.out[kept:])
		decoded := f.out[kept : kept+n]
		t.length, t.sum = t.length+int64(n), crc32.Update(t.sum, crc32.IEEETable, decoded)
		_, _ = t.digest.Write(decoded) // cannot fail
		kept = copy(f.out[:], f.out[max(0, kept+n-history):kept+n])
	}
	if !isEnd(err) || f.reader.Len() > 0 {
		return false
	}
	t.tail = append(t.tail[:0], f.out[:kept]...)
	s.text, s.buf = t, s.buf[:copy(s.buf, s.buf[s.sent:])]
	s.ready, s.sent, s.skip, s.undecodable = s.ready-s.sent, 0, 0, 0
	return true
}

// Spliceable reports whether Splice may be called, after a Read has failed.
func (s *Splicer) Spliceable() bool {
	return !s.inactive && (s.sent > 0 && s.decodeSent() || s.sent == 0 && s.text.length > 0)
}

// Splice goes on with the rest of the text that another gzip body has. The Splicer must
// have been closed. It is then open again and owns that body, even if Splice fails.
func (s *Splicer) Splice(whole object.Stream) error {
	plain := s.budget.ChargeWhileOpen(Gunzip(whole), memory.Requests, 2*StreamSize)
	e := encoders.Get().(*encoder)
	e.delay, e.sum, e.size = 0, s.text.sum, uint32(s.text.length)
	s.mu.Lock()
	s.source, s.closed = &body{Stream: plain, coder: e}, false
	s.charge.Set(int64(cap(s.buf) + history))
	s.mu.Unlock()

	s.buf = s.buf[:0]
	skipped := xxhash.New()
	if _, s.err = io.CopyN(skipped, plain, s.text.length); s.err != nil {
		s.err = http1.Unexpected(s.err)
	} else if skipped.Sum64() != s.text.digest.Sum64() {
		s.err = ErrOtherText
	}
	return s.err
}

// Trailer implements object.Stream.
func (s *Splicer) Trailer() object.Header { return s.source.Trailer() }

// Close may be called during a Read, if the source allows that.
func (s *Splicer) Close() error {
	s.mu.Lock()
	source := s.source
	s.closed = true
	s.charge.Release()
	s.mu.Unlock()
	return source.Close()
}
