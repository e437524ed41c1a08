package front

import (
	"net"

	"golang.org/x/sys/unix"
)

// maxUnsent is what the kernel queues for a client beyond the bytes in flight. Left
// alone it takes megabytes for each stalled one, which count against a container's limit.
const maxUnsent = 256 << 10

// limitUnsent sets that for every connection that the listener accepts. Without it they work all the same.
func limitUnsent(l net.Listener) {
	tcp, ok := l.(*net.TCPListener)
	if !ok {
		return
	}
	if raw, err := tcp.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, maxUnsent) })
	}
}
