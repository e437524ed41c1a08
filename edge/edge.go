// Package edge takes a client's request through its steps: receive, look up, ask
// a shield, deliver. It never contacts an origin, and makes no stale decision.
package edge

import (
	"context"
	"errors"
	"log/slog"
	"sync"

	"github.com/coldframe-cache/coldframe/cluster"
	"github.com/coldframe-cache/coldframe/internal/cache"
	"github.com/coldframe-cache/coldframe/internal/cache/flight"
	"github.com/coldframe-cache/coldframe/internal/cache/store"
	"github.com/coldframe-cache/coldframe/internal/fetchrpc"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/logs"
	"github.com/coldframe-cache/coldframe/internal/observe/metrics"
	"github.com/coldframe-cache/coldframe/internal/policy"
)

// Edge is the edge side of a node.
type Edge struct {
	id      string
	policy  policy.Client
	store   *store.Store
	budget  *memory.Budget
	flights *flight.Group
	shields *shields
	cluster *cluster.Cluster
	metrics *metrics.Metrics
	esiLine *logs.Limited

	expiring expiring
}

// New returns an edge that goes by the name in Cache-Status. local is the node's
// own shield side, or nil.
func New(name string, p policy.Client, copies *cache.Cache, c *cluster.Cluster, local fetchrpc.Handler,
	m *metrics.Metrics, log *slog.Logger,
) *Edge {
	upstream := &shields{
		cluster: c, local: local, policy: p, store: copies.Store, budget: copies.Budget, metrics: m,
		lastResortLine: logs.NewLimited(log, "no shield answers: served stale as the last resort"),
		errorLine:      logs.NewLimited(log, "no shield answers: served the error page"),
	}
	return &Edge{
		id: object.CacheID(name), policy: p, store: copies.Store, budget: copies.Budget, metrics: m, shields: upstream, cluster: c,
		esiLine: logs.NewLimited(log, "a fault in ESI"),
		flights: flight.NewGroup(copies, c.Log(), upstream, flight.Limits{FetchCost: fetchrpc.CallCost, MaxAbandoned: maxAbandoned}),
	}
}

// Close ends the fetches under way.
func (e *Edge) Close() { e.flights.Close() }

// hitCopies has the memory for a hit's own copy of the stored record. That lasts until Lookup returns.
var hitCopies = sync.Pool{New: func() any { return new(object.Copy) }}

// Lookup receives a request, and answers it if it can without waiting. It
// keeps nothing that the request borrows, and for a hit allocates nothing.
func (e *Edge) Lookup(req *object.Request, reply *object.Reply) (answered bool) {
	if req.Length != 0 {
		req.Pass = true
		return false // Fetch receives it, when its body can be read
	}
	scratch := hitCopies.Get().(*object.Copy)
	defer func() {
		*scratch = object.Copy{}
		hitCopies.Put(scratch)
	}()
	for again := e.policy.Receive(req, reply); again; {
		resp, ok := e.cached(req, scratch)
		if !ok {
			e.policy.Suspend(req)
			return false
		}
		step := e.inspect(req, &resp, reply)
		if step == policy.Proceed {
			step = e.deliver(context.Background(), req, &resp, reply, req.Arrived)
		}
		again = step == policy.Again
	}
	e.policy.End(req)
	return true
}

// cached returns the answer to a request that need not wait for anything.
func (e *Edge) cached(req *object.Request, scratch *object.Copy) (resp object.Response, ok bool) {
	if req.Pass || !e.cluster.Leased(req.Arrived) {
		return resp, false
	}
	c := e.store.Get(req, object.Content).CopyTo(scratch)
	if c == nil || c.ESI || unmet(req, c) {
		return resp, false
	}
	return e.hit(req, c, req.Arrived)
}

// hit answers from a copy that is fresh, or from a tagged answer in its one second.
func (e *Edge) hit(req *object.Request, c *object.Copy, now object.Instant) (resp object.Response, ok bool) {
	switch {
	case c == nil || !c.Admits(req):
		return resp, false
	case c.Life.Fresh(now):
		resp.Stale = c.Tagged
	case now < c.ServeUntil():
		resp.Stale, resp.Report.Outcome = true, object.StaleHit
	default:
		return resp, false
	}
	if !e.policy.Accepts(req, c, now) {
		return resp, false
	}
	if !resp.Stale {
		e.refreshEarly(req, c, now)
	}
	resp.Copy, resp.Share, resp.Store, resp.Hits = c, true, true, c.CountHit()
	return resp, true
}

// inspect shows the policy what a peek has found.
func (e *Edge) inspect(req *object.Request, resp *object.Response, reply *object.Reply) policy.Step {
	switch {
	case resp.Absence != object.NoMiss:
		return e.policy.Miss(req, resp.Absence, reply)
	case req.Options.OnlyIfCached && !resp.Failed():
		return e.policy.Hit(req, *resp, reply)
	}
	return policy.Proceed
}

// Fetch answers a request that Lookup could not, and that borrows nothing. It
// fails only if the client has: ctx has ended, or the request's body was cut.
func (e *Edge) Fetch(ctx context.Context, req *object.Request, reply *object.Reply) error {
	defer func() { e.policy.End(req) }()
	if req.Length != 0 {
		if !e.policy.Receive(req, reply) {
			return nil
		}
		e.policy.Suspend(req)
	}
	for {
		if step, err := e.round(ctx, req, reply); err != nil || step != policy.Again {
			return err
		}
	}
}

// round takes the request to the cache once, and the response through the hooks.
func (e *Edge) round(ctx context.Context, req *object.Request, reply *object.Reply) (policy.Step, error) {
	asked := lend(req)
	resp, err := e.answer(ctx, asked)
	if err == nil && unmet(req, resp.Copy) {
		resp.Close()
		req.Pass = true
		asked = lend(req)
		resp, err = e.answer(ctx, asked)
	}
	if err != nil {
		return policy.Answered, err
	}
	if step := e.inspect(req, resp, reply); step != policy.Proceed {
		resp.Close()
		return step, nil
	}
	if asked.Options.OnlyIfCached && resp.Stale {
		e.refresh(ctx, lend(req))
	}
	e.makeResumable(ctx, asked, resp)
	return e.deliver(ctx, req, resp, reply, object.Now()), nil
}

// lend returns the request as it stands, for those who may keep it. The policy's next rewrite leaves that alone.
func lend(req *object.Request) *object.Request {
	if req.State == nil {
		return req
	}
	lent := req.Clone()
	lent.State = nil
	return lent
}

// refresh has the shield refresh a stale copy that a peek has found, and that is now being delivered.
func (e *Edge) refresh(ctx context.Context, req *object.Request) {
	req.Options = object.LookupOptions{}
	if e.shields.owns(req.Key) {
		// It answers at once, with the same copy.
		if resp, err := e.shields.local.Serve(ctx, req); err == nil {
			resp.Close()
		}
		return
	}
	waiter := e.flights.Waiter(req)
	waiter.Counted()
	now := object.Now()
	if c := waiter.Lookup(now); c != nil && !c.Life.Fresh(now) && now >= c.ServeUntil() {
		waiter.Refresh(object.MaxSpan)
	}
}

func (e *Edge) answer(ctx context.Context, req *object.Request) (*object.Response, error) {
	if req.Pass {
		return e.pass(ctx, req)
	}
	resp, err := e.collapse(ctx, req)
	if wasShed(ctx, err) {
		return e.answerShed(req), nil
	}
	return resp, err
}

// collapse answers from a copy, or from a call that the request shares with those like it.
func (e *Edge) collapse(ctx context.Context, req *object.Request) (*object.Response, error) {
	if err := e.awaitLease(ctx, req); err != nil {
		return nil, err
	}
	waiter := e.flights.Waiter(req)
	waiter.Counted()
	for {
		now := object.Now()
		if resp, ok := e.hit(req, waiter.Lookup(now), now); ok {
			return new(resp), nil // &resp would allocate on a miss too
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
	resp = e.shields.orSuccessorsCopy(ctx, req, nil, resp)
	if resp.Report = report; resp.Failed() {
		resp.Report.Outcome = object.Error
	}
	return resp, nil
}

func (e *Edge) pass(ctx context.Context, req *object.Request) (*object.Response, error) {
	resp, err := e.askPass(ctx, req)
	switch {
	case err == nil:
	case ctx.Err() != nil, errors.Is(err, fetchrpc.ErrUpload):
		return nil, err
	default:
		resp = e.shields.errorPage(req, err)
	}
	if e.flights.Passed(req, resp); !req.Safe() && !req.Key.Opaque() {
		e.invalidate(ctx, req, resp)
	}
	return resp, nil
}
