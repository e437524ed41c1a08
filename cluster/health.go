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
// An origin is healthy if any shield that answers finds it so. The verdict rests on the
// last word of each, so it stands still when they disagree. Since one healthy answer
// settles the matter, the usual sync with one shield is enough until an origin is called sick.
type health struct {
	mu     sync.Mutex
	report func() map[string]bool
	learn  func(map[string]bool)
	words  map[*Peer]word
	// doubt is set while any shield calls an origin sick, and canvassing while all are asked for that reason.
	doubt, canvassing bool
}

// word is a shield's answer to the sync that was sent at the instant.
type word struct {
	healthy map[string]bool
	sent    object.Instant
	// silent is set if no answer came.
	silent bool
}

// OriginHealth returns what a shield reports through ShareHealth.
func (c *Cluster) OriginHealth() map[string]bool { return c.peers.health.own() }

// ShareHealth brings the health of origins, by any name, from shields to edges within a second.
// A shield calls report, and a pure edge calls learn. Neither may block. A later call replaces both.
func (c *Cluster) ShareHealth(report func() map[string]bool, learn func(map[string]bool)) {
	h := &c.peers.health
	h.mu.Lock()
	defer h.mu.Unlock()
	if c.config.Role.Shield() {
		h.report = report
		return
	}
	h.learn = learn
	h.judge()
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

// hear takes a peer's word, unless it has given a later one.
func (c *Cluster) hear(p *Peer, w word) {
	h, shields := &c.peers.health, c.view.Load().shields
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.learn == nil || w.sent < h.words[p].sent {
		return
	}
	if h.words == nil {
		h.words = map[*Peer]word{}
	}
	h.words[p] = w
	maps.DeleteFunc(h.words, func(p *Peer, _ word) bool { return !slices.Contains(shields, p) })
	if h.judge(); h.doubt && !h.canvassing {
		h.canvassing = true
		c.spawn(c.canvass)
	}
}

// judge passes the verdict on. If no shield answers, the last one stands. h.mu is held.
func (h *health) judge() {
	verdict, answered := map[string]bool{}, false
	h.doubt = false
	for _, w := range h.words {
		answered = answered || !w.silent
		for name, healthy := range w.healthy {
			verdict[name], h.doubt = verdict[name] || healthy, h.doubt || !healthy
		}
	}
	if answered {
		h.learn(verdict)
	}
}

// canvass asks every shield twice a second, for as long as there is doubt.
func (c *Cluster) canvass(ctx context.Context) {
	ticker := time.NewTicker(syncInterval)
	defer ticker.Stop()
	for h := &c.peers.health; ; {
		c.eachShield(func(p *Peer) {
			_, _ = c.sync(ctx, p, true, syncInterval) // hear is told either way
		})
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
		h.mu.Lock()
		doubt := h.doubt
		h.canvassing = doubt
		h.mu.Unlock()
		if !doubt {
			return
		}
	}
}
