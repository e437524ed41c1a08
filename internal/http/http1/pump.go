package http1

import (
	"io"
	"sync"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

const (
	// PieceSize is the most that one read of a body takes. It lets a gRPC message fit a buffer of 32 KiB.
	PieceSize = 32000
	// LeanPieceSize is what a Pumper reads into when the body is slow, or memory is short.
	LeanPieceSize = 8 << 10
	// shortRead is a read so short that the body is probably idle most of the time.
	shortRead = 1 << 10
)

var (
	fullPieces = sync.Pool{New: func() any { return new(make([]byte, PieceSize)) }}
	leanPieces = sync.Pool{New: func() any { return new(make([]byte, LeanPieceSize)) }}
)

// ReadError is the failure of the reading side of Pump.
type ReadError struct{ error }

func (e ReadError) Unwrap() error { return e.error }

// WritePiece takes one piece of a body, and must not keep it.
type WritePiece = func(piece []byte, last bool, trailer object.Header) error

// Pump hands each piece of a body to write as soon as it has read it. If the body
// is cut, write is never told of a last piece.
func Pump(body object.Stream, write WritePiece) error { return Pumper{}.Pump(body, write) }

// Pumper pumps within a budget. The caller has charged a buffer of LeanPieceSize. One of
// PieceSize is charged for as long as it is in use.
type Pumper struct {
	Budget *memory.Budget
	// Ready, if not nil, waits until write can take a piece. No buffer is in use meanwhile.
	Ready func() error
}

// Pump is like the function.
func (p Pumper) Pump(body object.Stream, write WritePiece) error {
	charge := p.Budget.Charge(memory.Buffers)
	defer charge.Release()
	for n := PieceSize; ; {
		if p.Ready != nil {
			charge.Release()
			if err := p.Ready(); err != nil {
				return err
			}
		}
		pool := &leanPieces
		if n < shortRead {
			charge.Release()
		} else if charge.Size() > 0 || charge.Grow(PieceSize) {
			pool = &fullPieces
		}
		var done bool
		var err error
		if n, done, err = p.pumpPiece(pool, body, write); done {
			return err
		}
	}
}

func (p Pumper) pumpPiece(pool *sync.Pool, body object.Stream, write WritePiece) (n int, done bool, err error) {
	buf := pool.Get().(*[]byte)
	defer pool.Put(buf)
	n, err = body.Read(*buf)
	if err == io.EOF { //nolint:errorlint // an error that only wraps it is a failure
		trailer := body.Trailer()
		if len(trailer) > memory.UsualHead {
			// The trailer stays in memory, with the copies that write makes, until the receiver has taken it.
			charge := p.Budget.Charge(memory.Requests)
			defer charge.Release()
			if !charge.Grow(3*int64(len(trailer)) + memory.FieldsCost(trailer)) {
				return n, true, ReadError{memory.ErrExhausted}
			}
		}
		return n, true, write((*buf)[:n], true, trailer)
	}
	if n > 0 {
		if err := write((*buf)[:n], false, ""); err != nil {
			return n, true, err
		}
	}
	if err != nil {
		return n, true, ReadError{err}
	}
	return n, false, nil
}
