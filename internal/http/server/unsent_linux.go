package server

import (
	"syscall"

	"golang.org/x/sys/unix"
)

// limitUnsent cannot be left to the listener, which with MPTCP does not pass the
// limit on. If it fails, the connection works all the same.
func limitUnsent(raw syscall.RawConn, bytes int) {
	if raw != nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, bytes) })
	}
}
