package flight

import (
	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// Passed completes the answer to a request that skipped the cache. If that may
// have changed the object, the key's copies go (RFC 9111, 4.4), and a fetch for it
// that is under way is neither stored nor joined by later requests.
func (g *Group) Passed(req *object.Request, resp *object.Response) {
	resp.Report.Outcome, resp.Report.Forward = object.Pass, object.ForwardMethod
	if req.Method == "GET" || req.Method == "HEAD" {
		resp.Report.Forward = object.ForwardBypass
	}
	if resp.Failed() {
		resp.Report.Outcome = object.Error
	}
	// A policy that makes its own keys also does its own invalidating.
	if req.Safe() || resp.Copy.Status >= 400 || req.Key.Opaque() {
		return
	}
	if g.Displace(req.Key) {
		resp.Displaced = true
	}
}

// Displace removes the key's copies from this node, because an unsafe request has changed
// the object. It reports whether there was a copy, or a fetch that requests were sharing.
func (g *Group) Displace(key object.Key) (had bool) {
	// Most such requests are for URLs that are never cached, and must not flood the log.
	g.mu.Lock()
	flights := g.byKey[key]
	g.mu.Unlock()
	if flights.count > 0 || g.store.Has(key) {
		if rule, err := purge.Keys(string(key)); err == nil {
			return g.log.Local(rule).Stored > 0 || len(flights.open) > 0
		}
	}
	g.store.Displace(key) // the successor may hold what this node has evicted
	return false
}
