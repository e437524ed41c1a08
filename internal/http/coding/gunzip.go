package coding

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"slices"
	"sync"

	"github.com/klauspost/compress/gzip"

	"github.com/coldframe-cache/coldframe/internal/object"
)

var decoders = sync.Pool{New: func() any { return &decoder{in: bufio.NewReaderSize(nil, 8<<10)} }}

// Gunzip decompresses a body, each block as soon as it has arrived. The output ends with io.EOF only
// if the source is one or more whole gzip members, with the right checksums, and nothing else.
func Gunzip(source object.Stream) object.Stream {
	return &body{Stream: source, coder: decoders.Get().(*decoder)}
}

// AppendGunzipped appends all that a whole body decodes to. It reports false if that
// is more than the limit, or the body is faulty. Given room in dst, it allocates nothing.
func AppendGunzipped(dst, body []byte, limit int) (_ []byte, ok bool) {
	d := decoders.Get().(*decoder)
	defer d.recycle()
	d.whole.Reset(body)
	for limit += len(dst); len(dst) <= limit; {
		dst = slices.Grow(dst, bytes.MinRead)
		n, err := d.read(&d.whole, dst[len(dst):cap(dst)])
		if dst = dst[:len(dst)+n]; isEnd(err) {
			return dst, len(dst) <= limit
		} else if err != nil {
			break
		}
	}
	return dst, false
}

type decoder struct {
	whole             bytes.Reader
	in                *bufio.Reader
	member            gzip.Reader
	started, inMember bool
	// discarded takes the output that nobody wants.
	discarded [4 << 10]byte
}

func (d *decoder) read(source io.Reader, p []byte) (n int, err error) {
	for n == 0 && err == nil {
		if !d.inMember {
			if err = d.nextMember(source); err != nil {
				break
			}
		}
		if n, err = d.member.Read(p); isEnd(err) {
			d.inMember, err = false, nil
		}
	}
	if err != nil && !isEnd(err) {
		err = fmt.Errorf("gunzip: %w", err)
	}
	return n, err
}

// discard decodes all of the source and keeps none of it. Any error is taken for corruption.
func (d *decoder) discard(source io.Reader) error {
	for {
		switch _, err := d.read(source, d.discarded[:]); {
		case isEnd(err):
			return nil
		case err != nil:
			return fmt.Errorf("%w: %w", ErrCorrupt, err)
		}
	}
}

// nextMember takes the place of gzip.Reader's own way with members, which holds back the end of
// one until the next begins, and can take a cut in a header for the end.
func (d *decoder) nextMember(source io.Reader) error {
	if !d.started {
		d.in.Reset(source)
	} else if _, err := d.in.Peek(1); err != nil {
		return err
	}
	d.started, d.inMember = true, true
	err := d.member.Reset(d.in)
	d.member.Multistream(false)
	if isEnd(err) {
		return io.ErrUnexpectedEOF
	}
	return err
}

func (d *decoder) recycle() {
	d.in.Reset(nil)
	d.whole.Reset(nil)
	d.started, d.inMember = false, false
	decoders.Put(d)
}
