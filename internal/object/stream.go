package object

import (
	"errors"
	"io"
)

// Stream is a message body on its way. Read ends with io.EOF only if the body is whole.
type Stream interface {
	io.ReadCloser
	// Trailer returns the trailer fields, once Read has returned io.EOF.
	Trailer() Header
}

// ErrInterrupted marks a body that ended early through no fault of the origin's,
// so that asking again may well get the rest.
var ErrInterrupted = errors.New("body interrupted")

// Tunnel is the Stream of a 101 response: the upgraded connection, both ways.
type Tunnel interface {
	Stream
	tunnelWriter
}

type tunnelWriter interface {
	io.Writer
	// CloseWrite tells the far end that nothing more will be written.
	CloseWrite() error
}
