package builtin

import (
	"context"
	"fmt"

	"github.com/coldframe-cache/coldframe/internal/http/origin"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// Origin is where the built-in policy sends requests.
type Origin interface {
	Do(ctx context.Context, req *object.Request) (*origin.Response, error)
	Sick() bool
}

// Pools are the origins of one plan's routes.
type Pools struct {
	start func(origin.Config) *origin.Pool
	pools map[string]*origin.Pool
}

// NewPools returns an empty set that calls start for each new pool. Close must follow.
func NewPools(start func(origin.Config) *origin.Pool) *Pools {
	return &Pools{start, map[string]*origin.Pool{}}
}

// OriginOf is for Node. Routes that differ only in timeouts share connections and probes.
func (p *Pools) OriginOf(r *Route) Origin {
	c := r.Origin
	if len(c.URLs) == 0 {
		return nil
	}
	id := fmt.Sprintf("%q %q %d %v", c.URLs, []string{digestOf(r.Authorities), c.ServerName, c.ProbePath, c.ProbeHost}, c.MaxConnections, c.ProbeInterval)
	if p.pools[id] == nil {
		p.pools[id] = p.start(c)
	}
	return timedPool{p.pools[id], origin.Timeouts{Connect: c.ConnectTimeout, FirstByte: c.FirstByteTimeout, BetweenBytes: c.BetweenBytesTimeout}}
}

type timedPool struct {
	*origin.Pool
	timeouts origin.Timeouts
}

func (t timedPool) Do(ctx context.Context, req *object.Request) (*origin.Response, error) {
	return t.DoWithin(ctx, req, t.timeouts)
}

// Health returns whether each origin, by URL, is healthy in every pool that it is in.
func (p *Pools) Health() map[string]bool {
	all := map[string]bool{}
	for _, pool := range p.pools {
		for url, healthy := range pool.Health() {
			others, found := all[url]
			all[url] = healthy && (others || !found)
		}
	}
	return all
}

// Close stops the probes and closes the idle connections. Requests under way go on.
func (p *Pools) Close() {
	for _, pool := range p.pools {
		pool.Close()
	}
}
