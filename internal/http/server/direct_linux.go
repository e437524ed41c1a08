//go:build linux && !386

package server

import (
	"io"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// openDirect reports whether the kernel will say with each read how much it has left.
func openDirect(raw syscall.RawConn) bool { return setTCPOption(raw, unix.TCP_INQ, 1) }

// read does not tell the scheduler of its call, since the socket never blocks.
func (d *direct) read(p []byte) (int, error) {
	if d.empty {
		return 0, syscall.EAGAIN
	}
	var control struct {
		unix.Cmsghdr
		left int32
	}
	into := unix.Iovec{Base: unsafe.SliceData(p)}
	into.SetLen(len(p))
	message := unix.Msghdr{Iov: &into, Iovlen: 1, Control: (*byte)(unsafe.Pointer(&control))}
	message.SetControllen(int(unsafe.Sizeof(control)))
	n, _, errno := syscall.RawSyscall(unix.SYS_RECVMSG, d.fd, uintptr(unsafe.Pointer(&message)), 0)
	switch {
	case errno != 0:
		return 0, errno
	case n == 0:
		return 0, io.EOF
	}
	d.empty = control.Type == unix.TCP_CM_INQ && control.left == 0
	return int(n), nil
}
