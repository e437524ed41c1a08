package server

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/accesslog"
)

const (
	// connCost is an idle connection's stack, read buffer and state.
	connCost = 10 << 10
	// headCopies is how many copies are made of a head that outgrows the read buffer, as it is parsed and rewritten.
	headCopies = 4

	// minIdle is how long a connection has waited for a request before it may be closed to make room.
	minIdle = time.Second
	// A search for such connections takes the server's lock, so there is one in each searchInterval at most.
	searchInterval = 10 * time.Millisecond
	// When fetches have less than lowMemory available, idle connections are closed so that no fetch need be shed.
	lowMemory = 1 << 20

	// At the limit, if no connection can be closed, maxOverflow more are accepted, each for one request
	// that is answered at once. So hits and health checks go on, and other requests get a 503.
	maxOverflow     = 128
	overflowTimeout = 2 * time.Second
)

// Limits bound what clients can take.
type Limits struct {
	IdleTimeout time.Duration
	// MaxConnections is 0 for no limit but the budget's.
	MaxConnections int
	// Descriptors, if not nil, limits the connections too, so that the node has the descriptors to answer them.
	Descriptors Descriptors
	Budget      *memory.Budget
	// Proxies must begin each connection with a PROXY header, and nobody else may.
	Proxies []netip.Prefix
	// Requests, if not nil, is told of each request.
	Requests *accesslog.Log
}

// Descriptors is the part of the limit on open files that clients share with origins.
type Descriptors interface {
	// ForClients returns how many connections clients may now have.
	ForClients() int
	// SetClients says how many they have.
	SetClients(n int)
}

// admit waits until the limits allow the connection. Further
// clients wait in the kernel's queue meanwhile.
func (s *Server) admit(c *conn) {
	cost := int64(connCost)
	if c.tlsConfig != nil {
		cost += handshakeCost
	}
	for s.queuedHeads.Load() > 0 || !s.fitsIncomplete(cost) || !s.register(c, cost) {
		time.Sleep(searchInterval)
	}
	if c.tlsConfig != nil {
		c.addIncomplete(cost)
	}
}

func (s *Server) register(c *conn, cost int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	full := s.limits.MaxConnections > 0 && len(s.conns)-s.overflowing >= s.limits.MaxConnections
	if d := s.limits.Descriptors; d != nil && !full {
		full = len(s.conns)-s.overflowing >= d.ForClients()
	}
	if full || !c.charge.Grow(cost) {
		switch {
		case s.closeIdle():
		case s.overflowing < maxOverflow:
			c.overflow = true
			s.overflowing++
		default:
			return false
		}
		c.charge.Set(cost)
	}
	s.conns[c] = struct{}{}
	s.countConnections()
	return true
}

// countConnections publishes their number. s.mu is held.
func (s *Server) countConnections() {
	s.metrics.Connections.Set(float64(len(s.conns)))
	if d := s.limits.Descriptors; d != nil {
		d.SetClients(len(s.conns))
	}
}

// remove releases the connection's slot and charge. It may be called twice. s.mu is held.
func (s *Server) remove(c *conn) {
	if _, known := s.conns[c]; known && c.overflow {
		s.overflowing--
	}
	delete(s.conns, c)
	c.charge.Release()
	c.endIncomplete()
	s.countConnections()
}

// closeIdle is closeOldest for any connection that waits for a request, or for the rest of its head.
func (s *Server) closeIdle() bool {
	return s.closeOldest(&s.nextIdleSearch, minIdle, func(c *conn) bool { return !c.overflow })
}

// closeOldest closes the oldest few of the eligible connections that have waited so long for their clients,
// and reports whether there was any. If not, it does not search again before next. s.mu is held.
func (s *Server) closeOldest(next *object.Instant, waited time.Duration, eligible func(*conn) bool) (closed bool) {
	now := object.Now()
	if now < *next {
		return false
	}
	type candidate struct {
		*conn
		since int64
	}
	var idle []candidate
	for c := range s.conns {
		if since := c.since.Load(); now.Sub(object.Instant(since)) >= waited && eligible(c) && c.awaitsClient() {
			idle = append(idle, candidate{c, since})
		}
	}
	slices.SortFunc(idle, func(a, b candidate) int { return cmp.Compare(a.since, b.since) })
	for _, c := range idle[:min(len(idle), len(s.conns)/64+1)] {
		if c.idle.CompareAndSwap(true, false) || c.inHead.CompareAndSwap(true, false) || c.inHTTP2Head() {
			c.cancel()
			go c.socket.Close() // Close waits for the read loop, which may be waiting for s.mu, or be the caller
			s.remove(c.conn)
			s.metrics.Shed.WithLabelValues("idle").Inc()
			closed = true
		}
	}
	if !closed {
		*next = now.Add(searchInterval)
	}
	return closed
}

func (c *conn) awaitsClient() bool { return c.idle.Load() || c.inHead.Load() || c.inHTTP2Head() }

// inHTTP2Head reports whether an HTTP/2 client owes the rest of a head, before which it can send nothing else.
func (c *conn) inHTTP2Head() bool { return c.http2.Load() != nil && c.isIncomplete() }

func (s *Server) lockAndCloseIdle() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.closeIdle()
}

// grow adds to a charge, at the cost of idle connections if need be.
func (s *Server) grow(charge *memory.Charge, n int64) bool {
	return charge.Grow(n) || s.lockAndCloseIdle() && charge.Grow(n)
}

func (c *conn) grow(n int64) bool { return c.server.grow(&c.charge, n) }

// idleCost is what the connection takes between requests, apart from the buffers that it keeps.
func (c *conn) idleCost() int64 {
	if c.secure != nil {
		return connCost + tlsCost
	}
	return connCost
}

// connectionCost is what the connection takes, with its TLS buffers.
func (c *conn) connectionCost() int64 {
	if c.secure != nil {
		return c.charge.Size() + c.secure.socket.charge.Size()
	}
	return c.charge.Size()
}

// sendingCost is what a write takes while it waits for the client.
func (c *conn) sendingCost() int64 {
	if c.secure != nil {
		return sendingCost
	}
	return 0
}

// admitWaiting charges a request that has to wait, and reports whether the budget allows that.
func (s *Server) admitWaiting(charge *memory.Charge, cost int64) bool {
	if s.limits.Budget.Available(memory.Fetches) < lowMemory {
		s.lockAndCloseIdle()
	}
	return charge.Grow(cost)
}
