package front

import (
	"net"

	"golang.org/x/sys/unix"
)

// limitUnsent cannot be left to the listener, which with MPTCP does not pass the
// limit on. If it fails, the connection works all the same.
func limitUnsent(socket net.Conn, bytes int) {
	tcp, ok := socket.(*net.TCPConn)
	if !ok {
		return
	}
	if raw, err := tcp.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, bytes) })
	}
}
