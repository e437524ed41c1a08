package node

import (
	"sync/atomic"

	"github.com/coldframe-cache/coldframe/internal/admin"
	"github.com/coldframe-cache/coldframe/internal/cache/body"
	"github.com/coldframe-cache/coldframe/internal/config"
	"github.com/coldframe-cache/coldframe/internal/http/origin"
)

// maxDescriptors takes the place of a limit that is higher, or not known.
const maxDescriptors = 1 << 27

// otherDescriptors is kept for the admin address, peers, sendfile copies, probes, files, and the connections that are being refused.
const otherDescriptors = admin.MaxConnections + body.MaxSendfiles + 384

// descriptors divides the process's limit on open files. A fixed part is kept for the admin address
// and peers. Clients and origins share the rest, each taking what the other leaves.
type descriptors struct {
	// forAdmin is the most connections on the admin address.
	forAdmin int
	// shared is for clients and origins. Origins are sure of minOrigins, and never get more than maxOrigins.
	shared, minOrigins, maxOrigins int

	clients atomic.Int64
	origins *origin.Limiter
}

// divideDescriptors divides the limit, and limits the origins to their part.
func divideDescriptors(limit int, c *config.Config, origins *origin.Limiter) *descriptors {
	d := &descriptors{forAdmin: admin.MaxConnections, origins: origins}
	kept := min(otherDescriptors, limit/2)
	if d.shared = limit - kept; kept < otherDescriptors {
		d.forAdmin = max(1, kept/4)
	}
	switch role := c.Cluster.Role; {
	case !role.Edge():
		d.minOrigins, d.maxOrigins = d.shared, d.shared
	case role.Shield():
		d.minOrigins = min(c.Origin.MaxConnections*max(len(c.Origin.URLs), 1), d.shared/2)
		d.maxOrigins = d.shared * 3 / 4
	}
	origins.Descriptors = d.forOrigins
	return d
}

func (d *descriptors) forOrigins() int {
	return min(max(d.shared-int(d.clients.Load()), d.minOrigins), d.maxOrigins)
}

// ForClients implements server.Descriptors.
func (d *descriptors) ForClients() int {
	open, uncapped := d.origins.Connections()
	// Long-lived connections may be three quarters of the origins' part, so that fetches have the rest.
	return d.shared - max(d.minOrigins, open, uncapped*4/3)
}

// SetClients implements server.Descriptors.
func (d *descriptors) SetClients(n int) { d.clients.Store(int64(n)) }
