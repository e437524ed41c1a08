package server

import (
	"net"
	"runtime"
)

// maxSilent is how many connections may be waiting for their first byte before further ones are left with the kernel.
const maxSilent = 256

// acceptDeferral keeps a crowd that connects all at once, and asks only afterwards, from evicting copies. While many
// connections have sent nothing yet, the kernel is told to hold each new one until it has. A client
// that sends its request is not delayed by that.
type acceptDeferral struct {
	server    *Server
	listener  net.Listener
	deferring bool
}

// accepted is called by the listener's goroutine for each connection.
func (g *acceptDeferral) accepted() {
	s := g.server
	crowded := s.silent.Add(1) > maxSilent && s.limits.Budget.HalfFull()
	if crowded != g.deferring {
		g.deferring = crowded
		deferAccept(g.listener, crowded)
	}
	if crowded {
		runtime.Gosched() // many of them may have a request that only their goroutines have yet to read
	}
}
