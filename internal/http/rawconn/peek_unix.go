//go:build unix && (!linux || 386)

package rawconn

import "syscall"

func peek(fd uintptr) error {
	_, _, err := syscall.Recvfrom(int(fd), make([]byte, 1), syscall.MSG_PEEK)
	return err
}
