package cluster

import (
	"context"
	"iter"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/coldframe-cache/coldframe/internal/admin"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/ring"
)

// syncInterval is how often an edge tries the shields that it avoids, or has never heard from.
const syncInterval = 250 * time.Millisecond

// view is the cluster at one moment. It never changes, so requests read it without a lock.
type view struct {
	members []admin.Member
	ring    *ring.Ring
	// peers holds the shields in the ring.
	peers map[string]*Peer
	// inRing is set if this node is one of them by right.
	inRing bool
}

var emptyView = &view{ring: ring.New(nil)}

// Members returns the members that this node knows, itself included, by name.
func (c *Cluster) Members() []admin.Member { return c.view.Load().members }

// Route yields the shields in the order in which to ask them for the key. Those
// that have been failing come last. A node that has just started first waits a
// little for any shield to turn up, rather than fail its first requests.
func (c *Cluster) Route(key object.Key) iter.Seq[*Peer] {
	<-c.search.Done()
	v := c.view.Load()
	return func(yield func(*Peer) bool) {
		var avoided []*Peer
		for name := range v.ring.Order(string(key)) {
			if peer := v.peers[name]; peer.Avoided() {
				avoided = append(avoided, peer)
			} else if !yield(peer) {
				return
			}
		}
		slices.Values(avoided)(yield)
	}
}

// maintain keeps the view up to date with the table, and syncs with shields, until ctx ends.
func (c *Cluster) maintain(ctx context.Context) {
	// A peer outlives its place in the ring: gossip can be wrong about a death,
	// and calls to a draining shield must finish.
	peers := map[string]*Peer{}
	var syncs sync.WaitGroup
	defer func() {
		syncs.Wait()
		for _, peer := range peers {
			peer.close()
		}
	}()
	ticker := time.NewTicker(syncInterval)
	defer ticker.Stop()
	for {
		select {
		case <-c.table.changed:
			records := c.table.snapshot()
			c.updatePeers(peers, records)
			c.updateView(peers, records)
		case <-ticker.C:
			c.table.forget()
		case <-ctx.Done():
			return
		}
		for _, peer := range c.view.Load().peers {
			if c.config.Role.Edge() && peer.claimSync() {
				syncs.Go(func() {
					if peer.sync(ctx) {
						c.synced.Store(true)
					}
				})
			}
		}
	}
}

// updatePeers gives each known shield a peer, and a new one when it has restarted.
func (c *Cluster) updatePeers(peers map[string]*Peer, records map[string]record) {
	for name, peer := range peers {
		if r, known := records[name]; !known || r.meta.Boot != peer.boot {
			peer.close()
			delete(peers, name)
		}
	}
	for name, r := range records {
		if !r.meta.Shield || peers[name] != nil {
			continue
		}
		if peer, err := c.newPeer(name, r); err != nil {
			c.log.Warn("cannot use a shield", "member", name, "cause", err)
		} else {
			peers[name] = peer
		}
	}
}

func (c *Cluster) updateView(peers map[string]*Peer, records map[string]record) {
	old := c.view.Load()
	next := &view{ring: old.ring, peers: inState(peers, records, "alive")}
	next.inRing = next.peers[c.name] != nil
	// With no live shield, a draining one or this node's own is better than none.
	if len(next.peers) == 0 {
		if next.peers = inState(peers, records, "draining"); peers[c.name] != nil {
			next.peers[c.name] = peers[c.name]
		}
	}
	if names := slices.Sorted(maps.Keys(next.peers)); !slices.Equal(names, slices.Sorted(maps.Keys(old.peers))) {
		next.ring = ring.New(names)
	}

	before := map[string]string{}
	for _, m := range old.members {
		before[m.Name] = m.State
	}
	for _, name := range slices.Sorted(maps.Keys(records)) {
		r := records[name]
		m := admin.Member{
			Name: name, Role: string(r.role()), State: r.state(), Self: name == c.name,
			Gossip: r.gossip.String(), RPC: r.rpc.String(), Share: next.ring.Share(name),
		}
		next.members = append(next.members, m)
		if m.State != before[name] && !m.Self {
			c.log.Info("member is "+m.State, "member", name, "role", m.Role, "gossip", m.Gossip)
		}
	}
	if c.view.Store(next); len(next.peers) > 0 {
		c.endSearch()
	}
}

func inState(peers map[string]*Peer, records map[string]record, state string) map[string]*Peer {
	chosen := maps.Clone(peers)
	maps.DeleteFunc(chosen, func(name string, _ *Peer) bool {
		r := records[name]
		return r.state() != state
	})
	return chosen
}
