//go:build !386

package rawconn

import (
	"syscall"
	"unsafe"
)

const supported = true

// maxGathered is how many buffers one call sends: a head, and a chunk with its framing.
const maxGathered = 4

func send(fd uintptr, buffers ...[]byte) (int, error) {
	if len(buffers) == 1 {
		p := buffers[0]
		return result(syscall.RawSyscall6(syscall.SYS_SENDTO, fd, uintptr(unsafe.Pointer(unsafe.SliceData(p))), uintptr(len(p)), syscall.MSG_NOSIGNAL, 0, 0))
	}
	var vectors [maxGathered]syscall.Iovec
	buffers = buffers[:min(len(buffers), maxGathered)]
	for i, p := range buffers {
		vectors[i].Base = unsafe.SliceData(p)
		vectors[i].SetLen(len(p))
	}
	return result(syscall.RawSyscall(syscall.SYS_WRITEV, fd, uintptr(unsafe.Pointer(&vectors)), uintptr(len(buffers))))
}

func sendOrdinary(fd uintptr, p []byte) (int, error) {
	n, err := syscall.Write(int(fd), p)
	return max(n, 0), err
}

func receive(fd uintptr, p []byte) (int, error) { return receiveWith(fd, p, 0) }

func peek(fd uintptr) error {
	_, err := receiveWith(fd, make([]byte, 1), syscall.MSG_PEEK)
	return err
}

func receiveWith(fd uintptr, p []byte, flags uintptr) (int, error) {
	return result(syscall.RawSyscall6(syscall.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&p[0])), uintptr(len(p)), flags, 0, 0))
}

// result need not know EINTR: only a call that sleeps is interrupted.
func result(n, _ uintptr, errno syscall.Errno) (int, error) {
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
