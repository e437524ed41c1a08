package admin

import (
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/coldframe-cache/coldframe/internal/memory"
)

const (
	// MaxConnections is more than the invalidations that may be under way, so a flood of those gets its 503.
	MaxConnections = 1280
	// So many are kept however little the budget has.
	minConnections = 32
	connCost       = 32 << 10
)

// Limit bounds what clients of the server can take. Past so many connections, or the budget,
// it closes the connection that has waited the longest for a request, or else the
// oldest request's, so a health check always gets in.
func Limit(server *http.Server, most int, budget *memory.Budget) {
	server.ReadHeaderTimeout, server.ReadTimeout, server.IdleTimeout = 10*time.Second, time.Minute, 2*time.Minute
	server.MaxHeaderBytes = 32 << 10
	server.HTTP2 = &http.HTTP2Config{
		MaxConcurrentStreams: 32, MaxReceiveBufferPerConnection: uploadWindow, WriteByteTimeout: time.Minute,
		MaxReadFrameSize: 16 << 10, // a connection keeps a buffer as large as its largest frame
	}
	server.ConnState = (&connections{most: most, open: map[net.Conn]uint64{}, charge: budget.Charge(memory.Connections)}).note
}

// busy puts a connection with a request under way behind all the others.
const busy = 1 << 63

type connections struct {
	most int

	mu sync.Mutex
	// open has each connection's rank: the lowest is closed first.
	open    map[net.Conn]uint64
	changes uint64
	charge  memory.Charge
}

func (cs *connections) note(c net.Conn, state http.ConnState) {
	if charged, ok := c.(*chargedConn); ok {
		charged.noteState(state)
	}
	cs.mu.Lock()
	defer cs.mu.Unlock()
	cs.changes++
	switch _, known := cs.open[c]; {
	case state == http.StateNew:
		if n := len(cs.open); n >= cs.most || n >= minConnections && !cs.charge.Grow(connCost) {
			cs.closeOne()
		}
		cs.open[c] = cs.changes
	case !known:
	case state == http.StateIdle:
		cs.open[c] = cs.changes
	case state == http.StateActive:
		cs.open[c] = cs.changes | busy
	default:
		delete(cs.open, c)
	}
	cs.charge.Set(int64(len(cs.open)) * connCost)
}

func (cs *connections) closeOne() {
	var first net.Conn
	for c, rank := range cs.open {
		if first == nil || rank < cs.open[first] {
			first = c
		}
	}
	delete(cs.open, first)
	first.Close()
}
