// Package coding compresses and decompresses bodies as they stream.
//
// Its bodies own their source, and pass on its trailer and its errors.
// Close may be called during a Read, if the source allows that.
package coding

import (
	"io"
	"sync"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// StreamSize is about how much memory a stream holds while it waits, either way.
const StreamSize = 96 << 10

// coder is the pooled part of a body.
type coder interface {
	read(source io.Reader, p []byte) (int, error)
	recycle()
}

type body struct {
	object.Stream

	mu    sync.Mutex
	coder coder // nil once err is set
	err   error
}

func (b *body) Read(p []byte) (n int, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.err != nil || len(p) == 0 {
		return 0, b.err
	}
	if n, err = b.coder.read(b.Stream, p); err != nil {
		b.end(err)
	}
	return n, err
}

func (b *body) Close() error {
	// This ends a Read that is waiting, and so frees the lock.
	err := b.Stream.Close()
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.err == nil {
		b.end(io.ErrClosedPipe)
	}
	return err
}

func (b *body) end(err error) {
	b.coder.recycle()
	b.coder, b.err = nil, err
}

func isEnd(err error) bool {
	return err == io.EOF //nolint:errorlint // an error that only wraps it is a failure
}
