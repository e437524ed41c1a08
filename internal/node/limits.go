package node

import (
	"context"

	"github.com/coldframe-cache/coldframe/internal/admin"
	"github.com/coldframe-cache/coldframe/internal/front"
	"github.com/coldframe-cache/coldframe/internal/store"
)

// otherDescriptors is kept for the admin address, peers, twins, files, and the connections that are being refused.
const otherDescriptors = admin.MaxConnections + store.MaxTwins + 384

// Govern fits the process to the node's --memory until ctx ends. It is for a process with one node.
func (n *Node) Govern(ctx context.Context) { n.copies.Budget().Govern(ctx) }

// clientLimits leaves the node the descriptors that it needs to answer the clients that it takes.
func (n *Node) clientLimits() front.Limits {
	c := n.config
	limits := front.Limits{
		IdleTimeout: c.IdleTimeout, MaxConnections: c.MaxClients, Budget: n.copies.Budget(), Proxies: c.TLS.Proxies, Requests: n.requests,
	}
	if free := descriptorLimit(); free > 0 {
		free -= min(otherDescriptors, free/2)
		if c.Cluster.Role.Shield() {
			free -= min(c.Origin.MaxConnections*max(len(c.Origin.URLs), 1), free/2)
		}
		if c.MaxClients == 0 || free < c.MaxClients {
			limits.MaxConnections = free
		}
	}
	return limits
}
