package front

import (
	"net"

	"golang.org/x/sys/unix"
)

// maxUnsent is what the kernel queues for a client beyond the bytes in flight. Left
// alone it takes megabytes for each stalled one, which count against a container's limit.
const maxUnsent = 256 << 10

// limitUnsent sets that. It cannot be left to the listener, which with MPTCP does not pass
// it on. If it fails, the connection works all the same.
func limitUnsent(socket net.Conn) {
	tcp, ok := socket.(*net.TCPConn)
	if !ok {
		return
	}
	if raw, err := tcp.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, maxUnsent) })
	}
}
