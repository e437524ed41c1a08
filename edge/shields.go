package edge

import (
	"context"
	"errors"

	"github.com/coldframe-cache/coldframe/cluster"
	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/cache/store"
	"github.com/coldframe-cache/coldframe/internal/fetchrpc"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/logs"
	"github.com/coldframe-cache/coldframe/internal/observe/metrics"
	"github.com/coldframe-cache/coldframe/internal/policy"
)

// maxAttempts bounds how long silent shields can keep one request waiting.
const maxAttempts = 3

var errNoShield = errors.New("no shield is known to answer")

// shields asks a key's owner, and the next shield if that fails. It is the
// upstream of the edge's flights.
type shields struct {
	cluster *cluster.Cluster
	local   fetchrpc.Handler
	policy  policy.Client
	store   *store.Store
	budget  *memory.Budget
	metrics *metrics.Metrics

	lastResortLine, errorLine *logs.Limited
}

// owns reports whether this node's own shield side is the one to ask for the key.
func (s *shields) owns(key object.Key) bool {
	if s.local != nil {
		for peer := range s.cluster.Route(key) {
			return peer.Local()
		}
	}
	return false
}

// ask returns the first answer that a shield gives. With desperate, a failure would mean the error
// page. A shield that is silent or avoided may only be overloaded, so one then gets a last, patient call.
func (s *shields) ask(ctx context.Context, req *object.Request, held *object.Copy, desperate bool) (resp *object.Response, err error) {
	err = errNoShield
	var attempts int
	var last *cluster.Peer
	for peer := range s.cluster.Route(req.Key) {
		if peer.Avoided() || attempts == maxAttempts {
			if attempts == 0 {
				last = peer
			}
			break
		}
		attempts++

		if req = req.Rewound(); peer.Local() {
			if resp, err = s.local.Serve(ctx, req); err == nil {
				resp.Store, resp.Report = false, object.Report{} // the shield side has stored it
			}
			return resp, err
		}
		if resp, err = fetchrpc.Call(ctx, s.budget, peer, req, held); !s.failsOver(ctx, err) {
			return resp, err
		}
		if last == nil && errors.Is(err, fetchrpc.ErrSilent) {
			last = peer
		}
	}
	if last != nil && desperate {
		resp, err = fetchrpc.Insist(ctx, s.budget, last, req.Rewound(), held)
		s.failsOver(ctx, err)
	}
	return resp, err
}

// failsOver counts a call that its shield has failed, and reports whether another may be made.
func (s *shields) failsOver(ctx context.Context, err error) bool {
	if err == nil || ctx.Err() != nil || errors.Is(err, fetchrpc.ErrUpload) || errors.Is(err, memory.ErrExhausted) {
		return false
	}
	s.metrics.Failovers.Inc()
	return !errors.Is(err, fetchrpc.ErrCommitted)
}

// Fetch implements flight.Upstream.
func (s *shields) Fetch(ctx context.Context, req *object.Request, held *object.Copy) *object.Response {
	resp, err := s.ask(ctx, req, held, !s.mayServeOwn(held, object.Now()))
	switch {
	case err != nil && ctx.Err() != nil:
		return s.policy.ErrorPage(req, "cancelled") // for nobody
	case errors.Is(err, memory.ErrExhausted):
		return s.shed(req)
	case err != nil:
		return s.lastResort(req, err)
	}
	if resp = s.orSuccessorsCopy(ctx, req, held, resp); resp.Absence == object.UseEdgeCopy {
		// The copy is looked up again, since one that was removed meanwhile must stay so.
		c, now := s.store.Peek(req, object.Content).Copy(), object.Now()
		if c == nil || !c.Life.Usable(now) || !c.Admits(req) {
			return s.Fetch(ctx, req, nil)
		}
		own := s.serveOwn(req, c, now, object.StaleHit)
		own.Upstream = resp.Upstream
		return own
	}
	if resp.Stale && resp.Store && resp.Share {
		resp.Copy = tagged(resp.Copy, held, object.Now())
		if req.Options.OnlyIfCached {
			resp.Copy.SetServeUntil(object.Now()) // nothing has started a refresh, and a hit would not either
		}
	}
	return resp
}

// Failed implements flight.Upstream. Only shields revive.
func (*shields) Failed(*object.Request) {}

// tagged returns a tagged answer as the edge keeps it: for one second, whatever
// its grace and keep. Its identity lasts, so that the body need not travel every second.
func tagged(c, held *object.Copy, now object.Instant) *object.Copy {
	kept := *c
	life := &kept.Life
	life.TTL = min(life.TTL, life.Age(now))
	kept.SetServeUntil(now.Add(object.MicroTTL))
	// If the edge got this very copy while it was fresh, it still has the leave for the last resort.
	kept.ArrivedStale = !hasLeave(held, now) || held.ID != c.ID
	return &kept
}

// hasLeave reports whether the copy, which may be nil, can be the last resort.
func hasLeave(c *object.Copy, now object.Instant) bool {
	return c != nil && !c.ArrivedStale && c.Life.Usable(now)
}

// mayServeOwn reports whether the edge may serve the copy, which may be nil, while no shield answers.
//
// A shield that sees a page turn private tells every node only if it knows that a copy exists.
// One that has entered the ring since the edge got the copy may not know, so the copy may be retired.
func (s *shields) mayServeOwn(c *object.Copy, now object.Instant) bool {
	return hasLeave(c, now) && !s.cluster.ShieldEnteredSince(c.Fetched)
}

// lastResort answers when no shield does. A copy that the edge received fresh
// carries the shield's leave to serve it for as long as the shield could have.
// It is looked up again, since one that was removed meanwhile must stay so.
func (s *shields) lastResort(req *object.Request, cause error) *object.Response {
	now := object.Now()
	c := s.store.Peek(req, object.Content).Copy()
	// A shield that only sheds is no outage.
	if !s.mayServeOwn(c, now) || !c.Admits(req) && (!freshness.ServableInOutage(c, req) || errors.Is(cause, fetchrpc.ErrShed)) {
		return s.errorPage(req, cause)
	}
	s.lastResortLine.Warn(logs.About(req), "cause", cause)
	return s.serveOwn(req, c, now, object.StaleOnError)
}

// serveOwn answers from the edge's own copy, which then answers for a second as a tagged answer does.
func (s *shields) serveOwn(req *object.Request, c *object.Copy, now object.Instant, outcome object.Outcome) *object.Response {
	served := *c
	served.SetServeUntil(min(now.Add(object.MicroTTL), c.Life.Born.Add(c.Life.TTL+c.Life.Grace+c.Life.Keep)))
	s.store.Swap(c, &served)
	return fromOwnCopy(req, c, now, outcome)
}

// fromOwnCopy answers from the edge's own copy, in place of a shield.
func fromOwnCopy(req *object.Request, c *object.Copy, now object.Instant, outcome object.Outcome) *object.Response {
	stale := !c.Life.Fresh(now) || c.Tagged || !c.Admits(req)
	return &object.Response{Copy: c, Share: true, Stale: stale, Hits: c.CountHit(), Report: object.Report{Outcome: outcome}}
}

func (s *shields) errorPage(req *object.Request, cause error) *object.Response {
	s.errorLine.Warn(logs.About(req), "cause", cause)
	if errors.Is(cause, memory.ErrExhausted) || errors.Is(cause, fetchrpc.ErrShed) {
		return s.policy.ErrorPage(req, memory.ErrExhausted.Error())
	}
	return s.policy.ErrorPage(req, "no shield answered")
}
