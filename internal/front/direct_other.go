//go:build !linux || 386

package front

import (
	"errors"
	"net"
	"syscall"
)

// direct is never used here: only Linux says with each read how much it has left.
type direct struct {
	fd    uintptr
	empty bool
}

func openDirect(net.Conn) syscall.RawConn { return nil }

func (*direct) read([]byte) (int, error) { return 0, errors.ErrUnsupported }
func (*direct) write([]byte) int         { return 0 }
