// Package edge takes a client's request through its steps: receive, look up, ask
// a shield, deliver. It never contacts an origin, and makes no stale decision.
package edge

import (
	"context"
	"errors"
	"log/slog"

	"github.com/coldframe-cache/coldframe/cluster"
	"github.com/coldframe-cache/coldframe/internal/flight"
	"github.com/coldframe-cache/coldframe/internal/logs"
	"github.com/coldframe-cache/coldframe/internal/metrics"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy"
	"github.com/coldframe-cache/coldframe/internal/purge"
	"github.com/coldframe-cache/coldframe/internal/store"
	"github.com/coldframe-cache/coldframe/internal/wire"
)

// Edge is the edge side of a node.
type Edge struct {
	id      string
	policy  policy.Client
	store   *store.Store
	flights *flight.Group
	shields *shields
	cluster *cluster.Cluster
	metrics *metrics.Metrics
}

// New returns an edge that goes by the name in Cache-Status. local is the node's
// own shield side, or nil.
func New(name string, p policy.Client, s *store.Store, purges *purge.Log, c *cluster.Cluster, local wire.Handler,
	m *metrics.Metrics, log *slog.Logger,
) *Edge {
	upstream := &shields{
		cluster: c, local: local, policy: p, store: s, metrics: m,
		lastResortLine: logs.NewLimited(log, "no shield answers: served stale as the last resort"),
		errorLine:      logs.NewLimited(log, "no shield answers: served the error page"),
	}
	return &Edge{
		id: object.CacheID(name), policy: p, store: s, metrics: m, shields: upstream, cluster: c,
		flights: flight.NewGroup(s, purges, upstream),
	}
}

// Close ends the fetches under way.
func (e *Edge) Close() { e.flights.Close() }

// Lookup receives a request, and answers it if it can without waiting. It
// keeps nothing that the request borrows, and for a hit allocates nothing.
func (e *Edge) Lookup(req *object.Request, reply *object.Reply) (answered bool) {
	if !e.policy.Receive(req, reply) {
		return true
	}
	if req.Pass || !e.cluster.Leased(req.Arrived) {
		return false
	}
	resp, ok := e.hit(req, e.store.Get(req, object.Content), req.Arrived)
	if !ok || unmet(req, &resp) {
		return false
	}
	e.deliver(req, &resp, reply, req.Arrived)
	return true
}

// hit answers from a copy that is fresh, or from a tagged answer in its one second.
func (e *Edge) hit(req *object.Request, c *object.Copy, now object.Instant) (resp object.Response, ok bool) {
	switch {
	case c == nil:
		return resp, false
	case c.Life.Fresh(now):
		resp.Stale = c.Tagged
	case now < c.HeldUntil:
		resp.Stale, resp.Report.Outcome = true, object.StaleHit
	default:
		return resp, false
	}
	resp.Copy, resp.Share, resp.Store = c, true, true
	return resp, e.policy.Hit(req, c, now)
}

// Fetch answers a request that Lookup could not, and that borrows nothing. It
// fails only if the client has: ctx has ended, or the request's body was cut.
func (e *Edge) Fetch(ctx context.Context, req *object.Request, reply *object.Reply) error {
	resp, err := e.answer(ctx, req)
	if err == nil && unmet(req, resp) {
		resp.Close()
		req.Pass = true
		resp, err = e.answer(ctx, req)
	}
	if err != nil {
		return err
	}
	e.makeResumable(ctx, req, resp)
	e.deliver(req, resp, reply, object.Now())
	return nil
}

func (e *Edge) answer(ctx context.Context, req *object.Request) (*object.Response, error) {
	if req.Pass {
		return e.pass(ctx, req)
	}
	if err := e.cluster.AwaitLease(ctx); err != nil {
		return nil, err
	}
	waiter := e.flights.Waiter(req)
	waiter.Counted()
	for {
		now := object.Now()
		if resp, ok := e.hit(req, waiter.Lookup(now), now); ok {
			return &resp, nil
		}
		if e.shields.owns(req.Key) {
			return e.askLocal(ctx, req, waiter.Forwarded())
		}
		if resp, err := waiter.Await(ctx, flight.Forever); !errors.Is(err, flight.ErrAgain) {
			return resp, err
		}
	}
}

// askLocal hands the request to this node's shield side. That collapses it and
// stores the answer, in the very store that Lookup reads.
func (e *Edge) askLocal(ctx context.Context, req *object.Request, report object.Report) (*object.Response, error) {
	resp, err := e.shields.local.Serve(ctx, req)
	if err != nil {
		return nil, err
	}
	if resp.Report = report; resp.Failed() {
		resp.Report.Outcome = object.Error
	}
	return resp, nil
}

func (e *Edge) pass(ctx context.Context, req *object.Request) (*object.Response, error) {
	resp, err := e.shields.ask(ctx, req, nil, true)
	switch {
	case err == nil:
	case ctx.Err() != nil, errors.Is(err, wire.ErrUpload):
		return nil, err
	default:
		resp = e.shields.errorPage(req, err)
	}
	if e.flights.Passed(req, resp); !req.Safe() {
		e.invalidate(ctx, req, resp)
	}
	return resp, nil
}

// invalidate tells the cluster what an unsafe request has changed. The response
// waits for that, so that its client finds the change on whichever edge it asks next.
func (e *Edge) invalidate(ctx context.Context, req *object.Request, resp *object.Response) {
	by := req.Client.String() + " by " + req.Method
	// A failure is logged there, and is no reason to withhold the origin's response.
	if rule, err := purge.Keys(string(req.Key)); err == nil && resp.Displaced {
		_, _ = e.cluster.Invalidate(ctx, rule, by)
	}
	if rule, asked := purge.Groups(req.Key, resp.Copy.Header); asked {
		_, _ = e.cluster.Invalidate(ctx, rule, by)
	}
}
