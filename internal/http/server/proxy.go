package server

import (
	"bytes"
	"net/netip"

	"github.com/pires/go-proxyproto"
)

var (
	unlistedProxy  = badRequest("the connection begins with a PROXY header, and its address is not in --proxy-protocol")
	badProxyHeader = badRequest("the connection does not begin with a valid PROXY header, and its address is in --proxy-protocol")
)

func (c *conn) comesFrom(network netip.Prefix) bool {
	return network.Contains(c.ends.Remote.Addr().WithZone(""))
}

func (c *conn) beginsWithProxyHeader() bool {
	start, _ := c.in.Peek(c.in.Buffered())
	return bytes.HasPrefix(start, proxyproto.SIGV2) ||
		bytes.HasPrefix(start, []byte("PROXY TCP")) || bytes.HasPrefix(start, []byte("PROXY UNKNOWN"))
}

// readProxyHeader reads from the connection's own buffer. The socket is not
// wrapped, so what follows costs what it does without a proxy.
func (c *conn) readProxyHeader() bool {
	c.inHead.Store(true)
	err := readProxied(c.in, c.ends)
	switch {
	case !c.inHead.CompareAndSwap(true, false):
		return false
	case err != nil:
		return c.refuseProxy(badProxyHeader, err)
	}
	return true
}

// refuseProxy also tells the operator, since the fault is nearly always in the configuration.
func (c *conn) refuseProxy(r *refusal, err error) bool {
	attributes := []any{"from", c.ends.Remote.Addr(), "cause", r.cause}
	if err != nil {
		attributes = append(attributes, "detail", err)
	}
	c.server.proxyLine.Warn(attributes...)
	return c.refuse(r)
}
