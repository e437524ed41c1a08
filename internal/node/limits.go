package node

import (
	"context"

	"github.com/coldframe-cache/coldframe/internal/http/server"
)

// Govern fits the process to the node's --memory until ctx ends. It is for a process with one node.
func (n *Node) Govern(ctx context.Context) { n.cache.Budget.Govern(ctx) }

// clientLimits leaves the node the descriptors that it needs to answer the clients that it takes.
func (n *Node) clientLimits() server.Limits {
	c := n.config
	limits := server.Limits{
		IdleTimeout: c.IdleTimeout, MaxConnections: c.MaxClients, Budget: n.cache.Budget, Proxies: c.TLS.Proxies, Requests: n.requests,
	}
	if n.descriptors.shared > 0 {
		limits.Descriptors = n.descriptors
	}
	return limits
}
