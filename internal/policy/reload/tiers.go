package reload

import (
	"context"
	"log/slog"
	"maps"
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/coldframe-cache/coldframe/internal/fetchrpc"
	"github.com/coldframe-cache/coldframe/internal/fetchrpc/backendctx"
	"github.com/coldframe-cache/coldframe/internal/http/server"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/logs"
)

// HandlerFor is a server.HandlerFor. It gives the request a reference to the current generation.
func (s *Switch) HandlerFor(req *object.Request) server.Handler {
	req.PolicyRef = s.acquire()
	g := of(req.PolicyRef)
	req.BackendContext = g.backendContext
	return g.Clients
}

// Edges returns the handler that takes each of an edge's requests to the shield, under
// the program that the edge has run. mismatches counts those whose program the shield lacks, and cannot import.
//
// The two halves of a program rely on each other. One may leave a cookie out of the
// key only because the other does not cache what depends on it.
func (s *Switch) Edges(shield fetchrpc.Handler, mismatches prometheus.Counter, log *slog.Logger) fetchrpc.Handler {
	return &edges{s, shield, mismatches, logs.NewLimited(log, "an edge runs a policy that this shield lacks and cannot import, so its misses are not cached")}
}

type edges struct {
	generations  *Switch
	shield       fetchrpc.Handler
	mismatches   prometheus.Counter
	mismatchLine *logs.Limited
}

func (e *edges) Serve(ctx context.Context, asked *object.Request) (*object.Response, error) {
	ref, found := e.generations.acquireFor(asked)
	var cause error
	if !found {
		ref.Release()
		cause = e.generations.awaitImport(ctx, backendctx.Of(asked).Program)
		ref, found = e.generations.acquireFor(asked)
	}
	defer ref.Release()
	req := asked
	if asked.PolicyRef != nil {
		req = new(*asked) // it comes from the node's own edge side, which may still be reading it
	}
	if req.PolicyRef = ref; found {
		return e.serve(ctx, req)
	}
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	e.mismatches.Inc()
	e.mismatchLine.Warn(logs.About(req), "cause", cause)
	return e.serveMismatched(ctx, *req)
}

// serve answers under the edge's own program. The built-in policy changes the request's scope if the edge
// has other settings for the route. The answer is then not for all whom the edge would give it to.
func (e *edges) serve(ctx context.Context, req *object.Request) (*object.Response, error) {
	edgeScope := req.Scope
	resp, err := e.shield.Serve(ctx, req)
	if err == nil && req.Scope != edgeScope {
		keepFromEdge(resp)
	}
	return resp, err
}

// keepFromEdge stops the edge from sharing or storing the response.
func keepFromEdge(resp *object.Response) {
	resp.Share, resp.Store, resp.Refusal, resp.MarkFor = false, false, object.PolicyMismatch, 0
}

// serveMismatched answers from a copy, since each was made under one program from end
// to end. Otherwise it fetches for the requester alone, and leaves no trace in either tier.
func (e *edges) serveMismatched(ctx context.Context, req object.Request) (*object.Response, error) {
	if !req.Pass && !req.Options.Refetch {
		cachedOnly := req
		cachedOnly.Options.OnlyIfCached = true
		if resp, err := e.shield.Serve(ctx, &cachedOnly); err != nil || resp.Miss == nil || req.Options.OnlyIfCached {
			return resp, err
		}
	}
	req.Pass, req.Options = true, object.LookupOptions{}
	resp, err := e.shield.Serve(ctx, &req)
	if err == nil {
		keepFromEdge(resp)
	}
	return resp, err
}

// Report returns what a shield tells the edges about its origins. It covers the programs
// that only some edges still run; if two name the same origin, the current one wins.
func (s *Switch) Report() map[string]bool {
	s.mu.Lock()
	kept := slices.Clone(s.kept)
	s.mu.Unlock()
	health := map[string]bool{}
	slices.Reverse(kept)
	for _, g := range append(kept, s.Current()) {
		maps.Copy(health, g.Health())
	}
	return health
}

// Learn passes the shields' reports to every generation of an edge, and to those that are yet to come.
func (s *Switch) Learn(health map[string]bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.health = health
	for _, g := range s.open {
		if g.Learn != nil {
			g.Learn(health)
		}
	}
}
