package server

import (
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// deferSeconds is how long the kernel holds a connection that sends nothing. After that it is accepted all the same.
const deferSeconds = 7

// deferAccept turns TCP_DEFER_ACCEPT on or off. If that fails, connections are accepted as usual.
func deferAccept(l net.Listener, on bool) {
	socket, ok := l.(syscall.Conn)
	if !ok {
		return
	}
	var seconds int
	if on {
		seconds = deferSeconds
	}
	if raw, err := socket.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_DEFER_ACCEPT, seconds) })
	}
}
