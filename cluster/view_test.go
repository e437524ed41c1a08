package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"testing"

	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// gossiped is a cluster whose table a test writes.
type gossiped struct {
	Cluster
	peers map[string]*Peer
}

func newGossiped(t *testing.T) *gossiped {
	c := &gossiped{peers: map[string]*Peer{}}
	c.name, c.log = "self", slog.New(slog.DiscardHandler)
	c.search, c.endSearch = context.WithCancel(t.Context())
	c.table.init()
	c.view.Store(emptyView)
	t.Cleanup(func() { c.updatePeers(c.peers, nil) })
	return c
}

func (c *gossiped) shield(name string, state pb.State, boot uint64) {
	c.table.update(name, record{meta: &pb.Member{Shield: true, State: state, Boot: boot}, rpc: netip.MustParseAddrPort("127.0.0.1:1")})
}

func (c *gossiped) route() (names []string) {
	records := c.table.snapshot()
	c.updatePeers(c.peers, records)
	c.updateView(c.peers, records)
	for peer := range c.Route("key") {
		for name, p := range c.peers {
			if p == peer {
				names = append(names, name)
			}
		}
	}
	return names
}

func TestOnlyLiveShieldsAreInTheRing(t *testing.T) {
	c := newGossiped(t)
	c.shield("alive", pb.State_STATE_ALIVE, 1)
	c.shield("draining", pb.State_STATE_DRAINING, 1)
	c.shield("failed", pb.State_STATE_ALIVE, 1)
	c.shield("joining", pb.State_STATE_JOINING, 1)
	c.shield("left", pb.State_STATE_DRAINING, 1)
	c.table.lose("failed")
	c.table.lose("left")
	if got := c.route(); !slices.Equal(got, []string{"alive"}) {
		t.Errorf("route %v", got)
	}
	for _, m := range c.Members() {
		if m.State != m.Name || (m.Share == 1) != (m.Name == "alive") {
			t.Errorf("%+v", m)
		}
	}
	c.table.lose("alive")
	if got := c.route(); !slices.Equal(got, []string{"draining"}) {
		t.Errorf("with no live shield, route %v", got)
	}
}

func TestAnAvoidedShieldComesLastUntilItRestarts(t *testing.T) {
	c := newGossiped(t)
	for _, name := range []string{"a", "b", "c"} {
		c.shield(name, pb.State_STATE_ALIVE, 1)
	}
	order := c.route()
	c.peers[order[0]].Avoid(errors.New("silent"))
	if got := c.route(); !slices.Equal(got, []string{order[1], order[2], order[0]}) {
		t.Errorf("route %v, and before %v", got, order)
	}
	c.shield(order[0], pb.State_STATE_ALIVE, 2)
	if got := c.route(); !slices.Equal(got, order) {
		t.Errorf("after a restart, route %v, and before %v", got, order)
	}
}

func TestLostMembersAreBounded(t *testing.T) {
	c := newGossiped(t)
	c.shield("alive", pb.State_STATE_ALIVE, 1)
	for i := range maxLost + 10 {
		c.shield(fmt.Sprint(i), pb.State_STATE_ALIVE, 1)
		c.table.lose(fmt.Sprint(i))
	}
	c.table.forget()
	if records := c.table.snapshot(); len(records) != maxLost+1 || records["alive"].meta == nil {
		t.Errorf("%d records", len(records))
	}
}
