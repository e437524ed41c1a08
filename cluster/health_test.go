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
		shields[i] = listen(t, name, RoleShield)
		report := func() map[string]bool { return map[string]bool{"web": healthy[i].Load()} }
		if err := shields[i].Start(Services{ReportHealth: report}); err != nil {
			t.Fatal(err)
		}
		<-shields[i].joining.Done()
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
	if err := edge.Start(Services{LearnHealth: func(h map[string]bool) { verdicts <- h["web"] }}); err != nil {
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
	c := &Cluster{health: health{reports: map[*Peer]healthReport{}}}
	c.view.Store(&view{shields: []*Peer{a, b}})
	var verdict bool
	c.services.LearnHealth = func(h map[string]bool) { verdict = h["web"] }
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
		if c.noteHealth(step.from, step.report); verdict != step.want || c.health.anySick.Load() != step.anySick {
			t.Errorf("step %d: healthy is %v, and anySick %v", i, verdict, c.health.anySick.Load())
		}
	}
}
