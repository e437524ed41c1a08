package builtin

import (
	"context"
	"fmt"
	"log/slog"

	"github.com/coldframe-cache/coldframe/internal/http/origin"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/logs"
)

// Node is what a Router needs of the node that it runs on.
type Node struct {
	// NewPool starts a pool of origins. It is nil on a node that is no shield.
	NewPool   func(origin.Config) *origin.Pool
	Budget    *memory.Budget
	MaxObject int64
	Log       *slog.Logger
	// Mismatch is called for each request whose edge has other settings for its route.
	Mismatch func()
}

// Router is the policy that a plan describes: for each route, a Builtin and the route's options around it.
// It is a Client and a Backend. Each hook finds the route anew, which costs less than keeping it.
type Router struct {
	plan  *Plan
	node  Node
	rules map[*Route]*rule
	pools map[string]*origin.Pool
	// honors and edits are set if any route honors no-cache, or changes a reply's header. They spare most hits a match.
	honors, edits bool

	mismatchLine *logs.Limited
}

// rule is a route at work.
type rule struct {
	*Route
	builtin *Builtin
	// guarded stands in for ResponseHeaders on a response that is not for everyone to keep.
	guarded Edits
}

// NewRouter returns the policy. On a shield it starts the origins' probes.
func NewRouter(plan *Plan, node Node) *Router {
	p := &Router{
		plan: plan, node: node, rules: map[*Route]*rule{}, pools: map[string]*origin.Pool{},
		mismatchLine: logs.NewLimited(node.Log, "not stored at the edge: the edge has another configuration for this route"),
	}
	first := New(Settings{}, nil, node.Log)
	for _, r := range plan.routes() {
		p.rules[r] = &rule{r, first.sibling(r.Settings, p.originOf(r)), r.ResponseHeaders.withoutLifetimes()}
		p.honors = p.honors || r.Settings.HonorNoCache
		p.edits = p.edits || len(r.ResponseHeaders.Remove) > 0 || r.vary != ""
	}
	return p
}

// originOf returns nil if there is none. Routes that differ only in timeouts share connections and probes.
func (p *Router) originOf(r *Route) Origin {
	c := r.Origin
	if p.node.NewPool == nil || len(c.URLs) == 0 {
		return nil
	}
	id := fmt.Sprintf("%q %q %d %v", c.URLs, []string{digestOf(r.Authorities), c.ServerName, c.ProbePath, c.ProbeHost}, c.MaxConnections, c.ProbeInterval)
	if p.pools[id] == nil {
		p.pools[id] = p.node.NewPool(c)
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
func (p *Router) Health() map[string]bool {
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
func (p *Router) Close() {
	for _, pool := range p.pools {
		pool.Close()
	}
}

func (p *Router) match(req *object.Request) *rule { return p.rules[p.plan.Match(req.Host, req.Target)] }

// ErrorPage implements policy.ErrorPager.
func (p *Router) ErrorPage(req *object.Request, cause string) *object.Response {
	return p.match(req).builtin.ErrorPage(req, cause)
}
