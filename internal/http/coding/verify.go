package coding

import (
	"errors"
	"io"
	"iter"

	"github.com/coldframe-cache/coldframe/internal/http/origin"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// ErrCorrupt is wrapped by the error of a body that arrived as its origin sent it, but is not valid gzip.
var ErrCorrupt error = &origin.Error{Kind: origin.Garbled, Cause: errors.New("corrupt gzip")}

// Verify passes a gzip body on unchanged, each piece as soon as it has arrived, and decodes
// it on the way only to check it. The output ends with io.EOF only if Gunzip's would.
//
// length is the body's, or -1. The piece that shows a fault is not passed on, so a reader
// that goes by the length never gets all of a corrupt body.
func Verify(source object.Stream, length int64) object.Stream {
	v := &verifier{left: length}
	v.resume, v.stop = iter.Pull(v.decode)
	return &body{Stream: source, coder: v}
}

// Check returns an error that wraps ErrCorrupt unless the whole body is valid gzip.
func Check(whole []byte) error {
	d := decoders.Get().(*decoder)
	defer d.recycle()
	d.whole.Reset(whole)
	return d.discard(&d.whole)
}

// verifier runs a decoder as a coroutine. A decoder reads for itself, and may read far
// ahead before it returns. So it is given one piece at a time, and is suspended when it asks for more.
type verifier struct {
	// left is how many bytes are still to come. It is negative if that is not known.
	left int64
	// piece is what the decoder has yet to read, and last is set if no more will follow.
	piece []byte
	last  bool
	// fault is the decoder's result, once it has ended.
	fault error

	resume  func() (struct{}, bool)
	suspend func(struct{}) bool
	stop    func()
}

func (v *verifier) read(source io.Reader, p []byte) (int, error) {
	n, err := source.Read(p)
	if err != nil && !isEnd(err) {
		return 0, err
	}
	v.left -= int64(n)
	v.piece, v.last = p[:n], err != nil || v.left == 0
	if v.resume(); v.fault != nil {
		return 0, v.fault
	}
	return n, err
}

// decode is the coroutine.
func (v *verifier) decode(suspend func(struct{}) bool) {
	d := decoders.Get().(*decoder)
	defer d.recycle()
	v.suspend = suspend
	v.fault = d.discard(v)
}

// Read gives the decoder its input.
func (v *verifier) Read(p []byte) (int, error) {
	for len(v.piece) == 0 {
		if v.last || !v.suspend(struct{}{}) {
			return 0, io.EOF
		}
	}
	n := copy(p, v.piece)
	v.piece = v.piece[n:]
	return n, nil
}

func (v *verifier) recycle() { v.stop() }
