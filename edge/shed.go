package edge

import (
	"context"
	"errors"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// maxAbandoned is how many calls go on after their last client has gone. Few are needed,
// because the shield goes on with the fetch when the edge gives the call up.
const maxAbandoned = 32

// awaitLease waits, in the waiting room, until the node may use its cache.
func (e *Edge) awaitLease(ctx context.Context, req *object.Request) error {
	if e.cluster.Leased(object.Now()) {
		return nil
	}
	return e.flights.Wait(ctx, req, e.cluster.AwaitLease)
}

// askPass takes a pass to a shield. If that is this node's own, it finds the request a place in the waiting room itself.
func (e *Edge) askPass(ctx context.Context, req *object.Request) (*object.Response, error) {
	ask := func(ctx context.Context, req *object.Request) (*object.Response, error) {
		return e.shields.ask(ctx, req, nil, true)
	}
	if e.shields.owns(req.Key) {
		return ask(ctx, req)
	}
	return e.flights.Pass(ctx, req, ask)
}

// fetchFragment is Fetch for an ESI include. If that is shed with no copy to serve, it fails, which cuts the
// page: the origin has not said that the fragment is missing, and the client's connection must go too.
func (e *Edge) fetchFragment(ctx context.Context, req *object.Request, reply *object.Reply) error {
	ctx, cost := memory.WithRequestCost(ctx, 0)
	if err := e.Fetch(ctx, req, reply); err != nil || !cost.Shed() || reply.Status < 500 {
		return err
	}
	dropBody(reply)
	return memory.ErrExhausted
}

// wasShed reports whether the error is the waiting room's, for a request whose client is still there.
func wasShed(ctx context.Context, err error) bool {
	return errors.Is(err, memory.ErrExhausted) && ctx.Err() == nil
}

// shed answers a request that there is no memory to ask a shield for. The shields and the origin may be well,
// and may know that the page has been retired. So a copy is served only within its grace, which counts from
// when a shield last vouched for it: the end of its ttl, or of a tagged answer's second.
func (s *shields) shed(req *object.Request) *object.Response {
	c, now := s.store.Peek(req, object.Content).Copy(), object.Now()
	if c == nil || !c.Admits(req) || !c.Life.Usable(now) || s.cluster.ShieldEnteredSince(c.Fetched) ||
		now >= max(c.Life.Born.Add(c.Life.TTL), c.ServeUntil()).Add(c.Life.Grace) {
		return s.errorPage(req, memory.ErrExhausted)
	}
	return fromOwnCopy(req, c, now, object.StaleOnError)
}

// answerShed answers such a request without asking a shield. Without a lease, no copy may be served.
func (e *Edge) answerShed(req *object.Request) *object.Response {
	var resp *object.Response
	if e.cluster.Leased(object.Now()) {
		resp = e.shields.shed(req)
	} else {
		resp = e.shields.errorPage(req, memory.ErrExhausted)
	}
	if resp.Failed() {
		resp.Report.Outcome = object.Error
	}
	return resp
}
