package server

import (
	"slices"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// openTimeout is for all that comes before HTTP: the PROXY header and the TLS handshake.
const openTimeout = 10 * time.Second

// open takes a new connection up to its first request, and reports whether it has got there.
func (c *conn) open() bool {
	c.setDeadlines(object.Now())
	proxied := slices.ContainsFunc(c.server.limits.Proxies, c.comesFrom)
	if proxied || c.port != nil {
		c.deadlinesDue = 0
		c.readWithin(c.timeout(openTimeout))
		c.allowWriteFor(c.timeout(openTimeout))
	}
	spoke := c.awaitByte()
	c.server.silent.Add(-1)
	switch {
	case !spoke:
		return false
	case proxied:
		if !c.readProxyHeader() {
			return false
		}
	case c.beginsWithProxyHeader():
		return c.refuseProxy(unlistedProxy, nil)
	}
	return c.port == nil || c.awaitByte() && c.handshake()
}

// awaitByte waits for the client to send anything. One that only checks the port ends here, in silence.
func (c *conn) awaitByte() bool {
	c.idle.Store(true)
	_, err := c.in.Peek(1)
	return c.idle.CompareAndSwap(true, false) && err == nil
}
