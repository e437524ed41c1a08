package server

import (
	"net"
	"runtime"
	"syscall"
)

const (
	// maxSilent is how many connections may be waiting for their first byte before further ones are left with the kernel.
	maxSilent = 256
	// deferSeconds is how long the kernel holds a connection that sends nothing. After that it is accepted all the same.
	deferSeconds = 7
)

// deferAccepts keeps a crowd that connects all at once, and asks only afterwards, from evicting copies. While many
// connections have sent nothing yet, the kernel is told to hold each new one until it has. A client that sends
// its request is not delayed by that. It is given how long the listener holds them so far, and returns how long it does now.
func (s *Server) deferAccepts(l net.Listener, before int) (seconds int) {
	if s.silent.Load() > maxSilent && s.limits.Budget.HalfFull() {
		seconds = deferSeconds
		defer runtime.Gosched() // many of them may have a request that only their goroutines have yet to read
	}
	if socket, ok := l.(syscall.Conn); ok && seconds != before {
		raw, _ := socket.SyscallConn() // it fails only for a nil listener
		setTCPOption(raw, tcpDeferAccept, seconds)
	}
	return seconds
}
