package http1

import (
	"errors"
	"io"
	"net"
)

// Unexpected is for reads that expect more: their io.EOF must not pass for a proper end.
func Unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// IsTimeout reports whether a deadline has ended the operation.
func IsTimeout(err error) bool {
	e, ok := errors.AsType[net.Error](err)
	return ok && e.Timeout()
}
