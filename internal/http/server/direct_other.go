//go:build !linux || 386

package server

import (
	"errors"
	"syscall"
)

// openDirect reports false: only Linux says with each read how much it has left.
func openDirect(syscall.RawConn) bool { return false }

func (*direct) read([]byte) (int, error) { return 0, errors.ErrUnsupported }
