// Package flight collapses the requests for one object into one fetch, and puts
// the result in the store. Both tiers use it: they differ only in what a fetch is.
package flight

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache"
	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/cache/store"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// Upstream is a tier's next hop.
type Upstream interface {
	// Fetch returns a response that the caller may change, and whose stream ends
	// when ctx does. A failure is a response too. held is the tier's expired
	// copy for the request, or nil.
	Fetch(ctx context.Context, req *object.Request, held *object.Copy) *object.Response
	// Failed is told of each fetch that failed or was cut, before its waiters are.
	Failed(req *object.Request)
}

// Group is one tier's flights.
type Group struct {
	cache    *cache.Cache
	store    *store.Store
	log      *purge.Log
	upstream Upstream
	limits   Limits

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup

	mu sync.Mutex
	// open holds the flights that can still be joined. A flight changes the store
	// before it leaves, so under mu a request finds the flight or its result.
	open map[object.Key][]*flight
	// flying counts all flights that may yet store something.
	flying map[object.Key]int
	// abandoned counts the flights that wait for a head after their last client has gone.
	abandoned int
	// layoff is running whenever a pilot is idle.
	idle   []pilot
	layoff *time.Timer
}

// NewGroup returns a group that fetches from upstream into the store.
func NewGroup(c *cache.Cache, log *purge.Log, upstream Upstream, limits Limits) *Group {
	g := &Group{cache: c, store: c.Store, log: log, upstream: upstream, limits: limits, open: map[object.Key][]*flight{}, flying: map[object.Key]int{}}
	g.ctx, g.stop = context.WithCancel(context.Background())
	return g
}

// Close ends the fetches under way, and waits for them.
func (g *Group) Close() {
	g.mu.Lock()
	g.stop()
	g.mu.Unlock()
	g.layOff()
	g.running.Wait()
}

// find returns a flight whose result may answer a request that arrived at the
// position: one with a head if there is any, and else the newest. g.mu is held.
func (g *Group) find(req *object.Request, arrived purge.Position) *flight {
	m := freshness.Matcher{Request: req}
	var pending *flight
	for _, f := range slices.Backward(g.open[req.Key]) {
		switch {
		case !m.Matches(&f.variant) || !f.suits(req) || !f.admits(req) || f.watch.Overtaken(arrived):
		case f.response != nil:
			return f
		case pending == nil:
			pending = f
		}
	}
	return pending
}

// suits reports whether the flight's response meets the request's terms. One that
// is being stored as it arrives is as new as any can be. g.mu is held.
func (f *flight) suits(req *object.Request) bool {
	return f.req.Options == req.Options || f.response != nil && f.response.Hits == 0 && !f.response.Failed()
}

// admits reports whether the request's credentials let it join the flight. Before the head, only
// requests with the same kind of credentials share one, so that no visitor waits behind a user. g.mu is held.
func (f *flight) admits(req *object.Request) bool {
	if f.response != nil {
		return f.response.Copy.Admits(req)
	}
	return f.req.Credentials == req.Credentials || req.TrustPublic
}

// Vary returns the fields that the request's response is expected to vary on.
func (g *Group) Vary(req *object.Request) string {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.vary(req)
}

// vary is Vary with g.mu held.
func (g *Group) vary(req *object.Request) string {
	for _, f := range g.open[req.Key] {
		if f.variant.Scope == req.Scope && f.variant.Vary != "" {
			return f.variant.Vary
		}
	}
	return g.store.Vary(req)
}

// admit opens the flight to joiners. g.mu is held.
func (g *Group) admit(f *flight) {
	if !f.open {
		f.open = true
		g.open[f.req.Key] = append(g.open[f.req.Key], f)
	}
}

// dismiss closes the flight to joiners. g.mu is held.
func (g *Group) dismiss(f *flight) {
	if !f.open {
		return
	}
	f.open = false
	key := f.req.Key
	if rest := slices.DeleteFunc(g.open[key], func(other *flight) bool { return other == f }); len(rest) > 0 {
		g.open[key] = rest
	} else {
		delete(g.open, key)
	}
}
