//go:build !linux || 386

package server

import (
	"errors"
	"syscall"
)

// direct is never used here: only Linux says with each read how much it has left.
type direct struct {
	on    bool
	fd    uintptr
	empty bool
}

func openDirect(syscall.RawConn) bool { return false }

func (*direct) read([]byte) (int, error) { return 0, errors.ErrUnsupported }
