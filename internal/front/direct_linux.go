//go:build linux && !386

package front

import (
	"io"
	"net"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// direct reads and writes a socket that never blocks, so the scheduler need not be told.
type direct struct {
	fd uintptr
	// empty is set if the last read has left nothing, not even the client's end.
	empty bool
}

// openDirect returns nil unless the kernel will say with each read how much it has left.
func openDirect(socket net.Conn) syscall.RawConn {
	tcp, ok := socket.(*net.TCPConn)
	if !ok {
		return nil
	}
	raw, err := tcp.SyscallConn()
	if err != nil || raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.SOL_TCP, unix.TCP_INQ, 1) }) != nil || err != nil {
		return nil
	}
	return raw
}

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

// write returns how much the socket has taken. An ordinary write of the rest finds out why not more.
func (d *direct) write(p []byte) int {
	n, _, errno := syscall.RawSyscall6(unix.SYS_SENDTO, d.fd, uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)), unix.MSG_NOSIGNAL, 0, 0)
	if errno != 0 {
		return 0
	}
	return int(n)
}
