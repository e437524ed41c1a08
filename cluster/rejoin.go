package cluster

import (
	"cmp"
	"context"
	"slices"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/connectivity"
)

// A restarted shield whose seeds are itself, or down, knows nobody. If it went ahead, it would be ready with
// an empty cache, and the next shield to restart would join only it. So the other members keep trying to rejoin
// a shield that has just gone, and a shield that has found nobody waits a moment for them.
const (
	rejoinInterval = 100 * time.Millisecond
	// After rejoinFor a shield is looked for like any lost member.
	rejoinFor = 5 * time.Minute
	// aloneTimeout covers several attempts to rejoin.
	aloneTimeout = 500 * time.Millisecond
)

// awaitOtherMember returns once a shield knows any other member, or has waited long enough for one.
func (c *Cluster) awaitOtherMember(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, aloneTimeout)
	defer cancel()
	for waiting := c.config.Role.Shield() && len(c.table.live()) <= 1; waiting && ctx.Err() == nil; {
		// The first of a join's members shows a moment before the rest, so one more pause follows.
		waiting = len(c.table.live()) <= 1
		time.Sleep(rejoinInterval / 10)
	}
}

// connectionState is what a node has seen of its connection to one start of a shield.
type connectionState struct {
	up bool
	// broken is set from when the connection goes down until a join succeeds.
	broken atomic.Bool
}

// rejoin joins the shields that have just gone: those that gossip has lost, and those whose
// connection has broken, since they may be back before gossip misses them.
func (j *joiner) rejoin() {
	records, connections := j.cluster.table.snapshot(), map[*Peer]*connectionState{}
	for _, p := range j.cluster.view.Load().shields {
		t, up := cmp.Or(j.connections[p], new(connectionState)), p.conn.GetState() == connectivity.Ready
		if t.up && !up {
			t.broken.Store(true)
		}
		if t.up, connections[p] = up, t; t.broken.Load() {
			address := records[p.contact.Name].gossip
			j.start(address.String(), func() {
				outcome, _ := j.join(address) // the next attempt follows in a moment
				t.broken.Store(outcome == unanswered)
			})
		}
	}
	j.connections = connections

	live, lost := j.cluster.table.addresses()
	lost = slices.DeleteFunc(lost, func(r record) bool { return !r.meta.Shield || time.Since(r.lost) >= rejoinFor || live[r.gossip] })
	for _, r := range lost[:min(len(lost), maxLostPerRound)] {
		j.start(r.gossip.String(), func() { _, _ = j.join(r.gossip) }) // it is already known to be lost
	}
}
