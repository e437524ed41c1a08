package cluster

import (
	"context"
	"net/netip"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/connectivity"
)

// A restarted shield whose seeds are itself, or down, knows nobody. If it went ahead, it would
// be ready with an empty cache, and the next to restart would join only it. So the others look
// for a shield that has just gone, and one that has found nobody gives them a moment.
const (
	knockInterval = 100 * time.Millisecond
	// After knockFor a shield is looked for like any lost member.
	knockFor = 5 * time.Minute
	// aloneTimeout is several knocks long.
	aloneTimeout = 500 * time.Millisecond
)

// awaitCompany returns once a shield knows any other member, or has waited long enough for one.
func (c *Cluster) awaitCompany(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, aloneTimeout)
	defer cancel()
	for waiting := c.config.Role.Shield() && len(c.table.live()) <= 1; waiting && ctx.Err() == nil; {
		// The first of a join's members shows a moment before the rest, so one more pause follows.
		waiting = len(c.table.live()) <= 1
		time.Sleep(knockInterval / 10)
	}
}

// tie is what a node has seen of its connection to one start of a shield.
type tie struct {
	up bool
	// broken is set from when the connection goes down until a join succeeds.
	broken atomic.Bool
}

// knock joins the shields that have just gone: those that gossip has lost, and those whose
// connection has broken, since they may be back before gossip misses them.
func (j *joiner) knock() {
	records, ties := j.cluster.table.snapshot(), map[*Peer]*tie{}
	for _, p := range j.cluster.view.Load().shields {
		t, up := j.ties[p], p.conn.GetState() == connectivity.Ready
		if t == nil {
			t = new(tie)
		}
		if t.up && !up {
			t.broken.Store(true)
		}
		if t.up, ties[p] = up, t; t.broken.Load() {
			address := records[p.contact.Name].gossip
			j.start(address.String(), func() { t.broken.Store(j.join(address) != nil) })
		}
	}
	j.ties = ties

	left := maxLostPerRound
	for _, r := range records {
		if r.meta.Shield && !r.lost.IsZero() && time.Since(r.lost) < knockFor && left > 0 && !liveAt(records, r.gossip) {
			left--
			j.start(r.gossip.String(), func() { _ = j.join(r.gossip) }) // silence is no news
		}
	}
}

// liveAt reports whether a live member has the address, as it may under another name.
func liveAt(records map[string]record, address netip.AddrPort) bool {
	for _, r := range records {
		if r.lost.IsZero() && r.gossip == address {
			return true
		}
	}
	return false
}
