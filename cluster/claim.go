package cluster

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

const (
	// claimFor is how long a node remembers that another has claimed a name. Each round of joins renews it.
	claimFor    = 5 * time.Second
	maxFollowed = 16
)

// claim settles conflicts over the node's name. A node that has yielded its name to another is
// not ready, and shows itself as joining, so it is in nobody's ring.
type claim struct {
	started time.Time

	mu sync.Mutex
	// holder is the node that this one has yielded to, and seen is when it last had the name.
	holder netip.AddrPort
	seen   time.Time
	// others has when each address last claimed a name that is live elsewhere. They are joined
	// like seeds: it is how two nodes with one name meet, and how a node that has moved is let in early.
	others map[netip.AddrPort]time.Time
}

func (c *claim) yield(holder netip.AddrPort) {
	c.follow(holder)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.holder, c.seen = holder, time.Now()
}

// release notes that the node at the address has gone.
func (c *claim) release(gone netip.AddrPort) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.holder == gone {
		c.seen = time.Time{}
	}
}

func (c *claim) yielded() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return time.Since(c.seen) < claimFor
}

func (c *claim) follow(address netip.AddrPort) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, known := c.others[address]; known || len(c.others) < maxFollowed {
		c.others[address] = time.Now()
	}
}

func (c *claim) followed() []netip.AddrPort {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.others, func(_ netip.AddrPort, seen time.Time) bool { return time.Since(seen) > claimFor })
	return slices.Collect(maps.Keys(c.others))
}

// claimant is one of two nodes with the same name.
type claimant struct {
	meta *pb.Member
	// side counts the live members that know it by the name, itself included.
	side int
}

// givesWay reports whether a must leave the name to b. Of two claimants, exactly one must.
func givesWay(a, b claimant) bool {
	joiningA, joiningB := a.meta.State == pb.State_STATE_JOINING, b.meta.State == pb.State_STATE_JOINING
	later := cmp.Or(cmp.Compare(a.meta.StartedUnixNanos, b.meta.StartedUnixNanos), cmp.Compare(a.meta.Boot, b.meta.Boot)) > 0
	switch aloneA, aloneB := a.side == 1, b.side == 1; {
	case aloneA != aloneB:
		return aloneA
	case joiningA != joiningB:
		return joiningA
	case aloneA:
		return later
	}
	// Both have been let in. So the later one has replaced the earlier, which was frozen or cut off.
	return !later
}
