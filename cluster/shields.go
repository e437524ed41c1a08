package cluster

import (
	"context"
	"maps"
	"slices"
	"strings"

	"google.golang.org/grpc"

	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// Replicator is the part of a shield that exchanges copies with the others.
type Replicator interface {
	pb.ReplicaServiceServer
	// TakeOver returns when the shield has its share of the copies, and may enter the ring.
	TakeOver(ctx context.Context)
}

// Shield is one start of a live shield. Two are equal unless something has changed.
type Shield struct {
	Contact *pb.Contact
	State   pb.State
	// Conn is nil for this node.
	Conn grpc.ClientConnInterface
}

// Shields returns this node, whatever its role, and then the other live shields by
// name. It reads gossip's table directly, so it may be a moment ahead of the ring.
func (c *Cluster) Shields() []Shield {
	shields := []Shield{{Contact: c.contact(), State: pb.State(c.state.Load())}}
	for name, r := range c.table.live() {
		if r.meta.Shield && name != c.name {
			p := c.peers.get(&pb.Contact{Name: name, Boot: r.meta.Boot, Rpc: r.rpc.String()})
			shields = append(shields, Shield{Contact: p.contact, State: r.meta.State, Conn: p.conn})
		}
	}
	slices.SortFunc(shields[1:], func(a, b Shield) int { return strings.Compare(a.Contact.Name, b.Contact.Name) })
	return shields
}

// pushState gives each live member a shield's new state directly, and waits a moment
// for that. Gossip alone promises no time, and whoever sees this shield ready may
// stop the next one at once. The rest of what this node knows goes with it.
func (c *Cluster) pushState() {
	if !c.config.Role.Shield() {
		return
	}
	others := c.table.live()
	delete(others, c.name)
	c.spawnAndWait(announceTimeout, func() {
		inParallel(slices.Collect(maps.Values(others)), func(r record) {
			_, _ = c.list.Join([]string{r.gossip.String()}) // gossip will go on trying
		})
	})
}
