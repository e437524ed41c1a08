package cluster

import (
	"log/slog"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/store"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/observe/metrics"
)

func TestAnEdgeTakesAnOriginForHealthyWhileAnyShieldDoes(t *testing.T) {
	var shields [2]*Cluster
	var healthy [2]atomic.Bool
	var seeds []string
	for i, name := range []string{"first", "second"} {
		healthy[i].Store(true)
		shields[i] = start(t, name, RoleShield)
		shields[i].ShareHealth(func() map[string]bool { return map[string]bool{"web": healthy[i].Load()} }, nil)
		seeds = append(seeds, shields[i].GossipAddress().String())
	}
	anyPort := netip.MustParseAddrPort("127.0.0.1:0")
	edge, err := Listen(Config{Name: "edge", Role: RoleEdge, Gossip: anyPort, RPC: anyPort, Join: seeds},
		store.New(memory.NewBudget(1<<20), 1<<20), metrics.New(), slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(edge.Close)
	verdicts := make(chan bool, 1<<12)
	edge.ShareHealth(nil, func(h map[string]bool) { verdicts <- h["web"] })
	if err := edge.Start(Services{}); err != nil {
		t.Fatal(err)
	}
	await := func(want bool) {
		t.Helper()
		for timeout := time.After(time.Minute); ; {
			select {
			case got := <-verdicts:
				if got == want && len(verdicts) == 0 && len(edge.view.Load().shields) > 0 {
					return
				}
			case <-timeout:
				t.Fatalf("the edge never found healthy to be %v", want)
			}
		}
	}
	await(true)
	healthy[0].Store(false)
	healthy[1].Store(false)
	await(false)
	healthy[1].Store(true)
	await(true)
	shields[1].Close()
	await(false)
}

func TestTheVerdictStandsWhileShieldsDisagree(t *testing.T) {
	a, b, edge := new(Peer), new(Peer), new(Peer)
	c := &Cluster{config: Config{Role: RoleEdge}}
	c.view.Store(&view{shields: []*Peer{a, b}})
	c.health.polling = true // by the steps below
	var verdict bool
	c.ShareHealth(nil, func(h map[string]bool) { verdict = h["web"] })
	up, down := map[string]bool{"web": true}, map[string]bool{"web": false}
	for i, step := range []struct {
		from          *Peer
		report        healthReport
		want, anySick bool
	}{
		{a, healthReport{healthy: up, sent: 1}, true, false},
		{b, healthReport{healthy: down, sent: 2}, true, true},
		{a, healthReport{healthy: up, sent: 3}, true, true},
		{b, healthReport{healthy: down, sent: 4}, true, true},
		{a, healthReport{healthy: down, sent: 6}, false, true},
		{a, healthReport{healthy: up, sent: 5}, false, true},    // overtaken on its way
		{edge, healthReport{healthy: up, sent: 7}, false, true}, // not a shield
		{a, healthReport{sent: 8}, false, true},                 // its first probe is under way
		{a, healthReport{healthy: up, sent: 9}, true, true},
		{a, healthReport{silent: true, sent: 10}, false, true},
		{b, healthReport{healthy: up, sent: 11}, true, false},
		{b, healthReport{silent: true, sent: 12}, true, false}, // nobody answers
	} {
		if c.noteHealth(step.from, step.report); verdict != step.want || c.health.anySick != step.anySick {
			t.Errorf("step %d: healthy is %v, and anySick %v", i, verdict, c.health.anySick)
		}
	}
}
