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
		id: object.CacheID(name), policy: p, store: s, metrics: m, shields: upstream,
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
	if req.Pass {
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
	e.flights.Passed(req, resp)
	return resp, nil
}
