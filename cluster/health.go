package cluster

import (
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/pause"
)

// health is what the shields have said about their origins in answer to syncs.
//
// An origin is healthy if any shield that answers finds it so. The result is computed from the
// last report of every shield, so it does not flap when they disagree. Since one healthy
// answer is enough, the usual sync with one shield will do until an origin is reported sick.
type health struct {
	// anySick is set while any shield reports a sick origin. wanted then wakes pollShields.
	anySick atomic.Bool
	wanted  chan struct{}

	mu      sync.Mutex
	reports map[*Peer]healthReport
}

// healthReport is a shield's answer to the sync that was sent at the instant.
type healthReport struct {
	healthy map[string]bool
	sent    object.Instant
	// silent is set if no answer came.
	silent bool
}

// OriginHealth returns what this shield's probes have found, or nil on a pure edge.
func (c *Cluster) OriginHealth() map[string]bool {
	if c.services.ReportHealth == nil {
		return nil
	}
	return c.services.ReportHealth()
}

// noteHealth records a shield's report, unless it has given a later one. Then it gives
// LearnHealth what all reports add up to. If no shield answers, the last verdict stands.
func (c *Cluster) noteHealth(p *Peer, report healthReport) {
	h, shields := &c.health, c.view.Load().shields
	h.mu.Lock()
	defer h.mu.Unlock()
	if c.services.LearnHealth == nil || report.sent < h.reports[p].sent {
		return
	}
	h.reports[p] = report
	maps.DeleteFunc(h.reports, func(p *Peer, _ healthReport) bool { return !slices.Contains(shields, p) })

	verdict, answered, anySick := map[string]bool{}, false, false
	for _, r := range h.reports {
		answered = answered || !r.silent
		for name, healthy := range r.healthy {
			verdict[name], anySick = verdict[name] || healthy, anySick || !healthy
		}
	}
	if answered {
		c.services.LearnHealth(verdict)
	}
	if h.anySick.Store(anySick); anySick {
		pause.Wake(h.wanted)
	}
}

// pollShields asks every shield twice a second, whenever any reports a sick origin.
func (c *Cluster) pollShields(ctx context.Context) {
	for range pause.Receive(ctx, c.health.wanted) {
		for c.health.anySick.Load() && ctx.Err() == nil {
			next := time.Now().Add(syncInterval)
			inParallel(c.view.Load().shields, func(p *Peer) {
				_, _ = c.sync(ctx, p, true, syncInterval) // it calls noteHealth, whether or not it fails
			})
			_ = pause.For(ctx, time.Until(next)) // the loop checks ctx
		}
	}
}
