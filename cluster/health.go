package cluster

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// health is what the shields have said about their origins in answer to syncs.
//
// An origin is healthy if any shield that answers finds it so. The result is computed from the
// last report of every shield, so it does not flap when they disagree. Since one healthy
// answer is enough, the usual sync with one shield will do until an origin is reported sick.
type health struct {
	mu      sync.Mutex
	report  func() map[string]bool
	learn   func(map[string]bool)
	reports map[*Peer]healthReport
	// anySick is set while any shield reports a sick origin, and polling while all are asked for that reason.
	anySick, polling bool
}

// healthReport is a shield's answer to the sync that was sent at the instant.
type healthReport struct {
	healthy map[string]bool
	sent    object.Instant
	// silent is set if no answer came.
	silent bool
}

// OriginHealth returns what a shield reports through ShareHealth.
func (c *Cluster) OriginHealth() map[string]bool { return c.health.own() }

// ShareHealth brings the health of origins, by any name, from shields to edges within a second.
// A shield calls report, and a pure edge calls learn. Neither may block. A later call replaces both.
func (c *Cluster) ShareHealth(report func() map[string]bool, learn func(map[string]bool)) {
	h := &c.health
	h.mu.Lock()
	defer h.mu.Unlock()
	if c.config.Role.Shield() {
		h.report = report
		return
	}
	h.learn = learn
	h.publish()
}

// own returns what this node's probes have found.
func (h *health) own() map[string]bool {
	h.mu.Lock()
	report := h.report
	h.mu.Unlock()
	if report == nil {
		return nil
	}
	return report()
}

// noteHealth records a shield's report, unless it has given a later one.
func (c *Cluster) noteHealth(p *Peer, w healthReport) {
	h, shields := &c.health, c.view.Load().shields
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.learn == nil || w.sent < h.reports[p].sent {
		return
	}
	if h.reports == nil {
		h.reports = map[*Peer]healthReport{}
	}
	h.reports[p] = w
	maps.DeleteFunc(h.reports, func(p *Peer, _ healthReport) bool { return !slices.Contains(shields, p) })
	if h.publish(); h.anySick && !h.polling {
		h.polling = true
		c.spawn(c.pollShields)
	}
}

// publish combines the reports and passes the result to learn. If no shield answers, the last one stands. h.mu is held.
func (h *health) publish() {
	verdict, answered := map[string]bool{}, false
	h.anySick = false
	for _, w := range h.reports {
		answered = answered || !w.silent
		for name, healthy := range w.healthy {
			verdict[name], h.anySick = verdict[name] || healthy, h.anySick || !healthy
		}
	}
	if answered {
		h.learn(verdict)
	}
}

// pollShields asks every shield twice a second, for as long as any reports a sick origin.
func (c *Cluster) pollShields(ctx context.Context) {
	ticker := time.NewTicker(syncInterval)
	defer ticker.Stop()
	for h := &c.health; ; {
		c.eachShield(func(p *Peer) {
			_, _ = c.sync(ctx, p, true, syncInterval) // it calls noteHealth, whether or not it fails
		})
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		h.mu.Lock()
		anySick := h.anySick
		h.polling = anySick
		h.mu.Unlock()
		if !anySick {
			return
		}
	}
}
