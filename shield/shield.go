// Package shield answers the requests that edges cannot: it looks them up, asks
// the origin, and makes the stale decision. It serves whatever it is asked, even
// if its own ring says otherwise, and never forwards, so there can be no loops.
package shield

import (
	"context"
	"errors"
	"log/slog"
	"strconv"

	"github.com/coldframe-cache/coldframe/internal/cache"
	"github.com/coldframe-cache/coldframe/internal/cache/flight"
	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/cache/store"
	"github.com/coldframe-cache/coldframe/internal/http/origin"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/logs"
	"github.com/coldframe-cache/coldframe/internal/observe/metrics"
	"github.com/coldframe-cache/coldframe/internal/policy"
)

// Shield is the shield side of a node.
type Shield struct {
	id      string
	policy  policy.Backend
	cache   *cache.Cache
	store   *store.Store
	flights *flight.Group
	fetcher *fetcher
	history *history
	misses  misses
	metrics *metrics.Metrics

	staleLine, errorLine *logs.Limited
}

// New returns a shield that goes by the name in Cache-Status.
func New(name string, p policy.Backend, copies *cache.Cache, c Cluster, purges *purge.Log, m *metrics.Metrics, log *slog.Logger) *Shield {
	f := &fetcher{
		policy: p, cache: copies, store: copies.Store, history: newHistory(), cluster: c, retirements: newRetirements(c), metrics: m,
		failureLine: logs.NewLimited(log, "fetch failed"),
		revivalLine: logs.NewLimited(log, "revived a stale copy"),
	}
	f.flights = flight.NewGroup(copies, purges, f, flight.Limits{FetchCost: fetchCost, MaxAbandoned: maxAbandoned})
	return &Shield{
		id: object.CacheID(name), policy: p, cache: copies, store: copies.Store, metrics: m, fetcher: f,
		flights: f.flights, history: f.history, misses: misses{keys: map[object.Key]*missing{}},
		staleLine: logs.NewLimited(log, "served stale on error"),
		errorLine: logs.NewLimited(log, "served the error page"),
	}
}

// Close ends the fetches under way.
func (s *Shield) Close() {
	s.flights.Close()
	s.fetcher.retirements.stop()
}

// Serve answers a request from an edge. It fails only if ctx ends, which also ends the answer's stream.
func (s *Shield) Serve(ctx context.Context, req *object.Request) (*object.Response, error) {
	resp, err := s.answer(ctx, req)
	if errors.Is(err, memory.ErrExhausted) && ctx.Err() == nil {
		resp = s.shed(req)
	} else if err != nil {
		return nil, err
	}
	if req.Options.Early && (resp.Failed() || resp.Stale) {
		resp.Close()
		resp = s.absent(req, object.NoCopy) // the edge's copy is still fresh, and must stay as it is
	}
	if resp.Absence != object.NoMiss && resp.Absence != object.UseEdgeCopy {
		return resp, nil // the edge asks again, and that counts
	}
	s.metrics.Shield[resp.Report.Outcome].Inc()
	if resp.Failed() {
		resp.RetiredAt = s.store.RetiredAt(req.Key)
		s.errorLine.Warn(logs.About(req), "cause", cause(resp))
	}
	resp.Upstream = string(resp.AppendCacheStatus(make([]byte, 0, 128), s.id, object.Now()))
	return resp, nil
}

func (s *Shield) answer(ctx context.Context, req *object.Request) (*object.Response, error) {
	if req.Options.Displace {
		return &object.Response{Copy: new(object.Copy), Absence: object.NoCopy, Displaced: s.flights.Displace(req.Key)}, nil
	}
	if resp := s.policy.Screen(ctx, req); resp != nil {
		return resp, nil
	}
	switch {
	case req.Pass:
		return s.pass(ctx, req)
	case req.AsSent() && !req.Options.OnlyIfCached:
		return s.answerAsSent(ctx, req)
	}
	return s.collapse(ctx, req)
}

// collapse answers from a copy, or from a fetch that the request shares with those like it.
func (s *Shield) collapse(ctx context.Context, req *object.Request) (*object.Response, error) {
	// Every fetch from here goes to the origin, and so meets any terms on a copy's age.
	fetched := req
	if req.Options != (object.LookupOptions{}) {
		fetched = new(*req)
		fetched.Options = object.LookupOptions{Alone: req.Options.Alone, AnyVariant: req.Options.AnyVariant}
	}
	waiter := s.flights.Waiter(fetched)
	for {
		if resp, err := s.lookup(ctx, req, waiter); !errors.Is(err, flight.ErrAgain) {
			return resp, err
		}
	}
}

// pass sends the request to the origin as it is.
func (s *Shield) pass(ctx context.Context, req *object.Request) (*object.Response, error) {
	resp, err := s.flights.Pass(ctx, req, func(ctx context.Context, req *object.Request) (*object.Response, error) {
		return s.fetcher.Fetch(ctx, req, nil), nil
	})
	if err != nil {
		return nil, err
	}
	s.flights.Passed(req, resp)
	return resp, nil
}

// lookup acts on the stale decision.
func (s *Shield) lookup(ctx context.Context, req *object.Request, waiter *flight.Waiter) (*object.Response, error) {
	now := object.Now()
	c := waiter.Lookup(now)
	if c == nil {
		if atEdge := s.fetcher.edgeCopy(req, now); atEdge != nil {
			return s.lookupAtEdge(ctx, req, waiter, atEdge, now)
		}
	}
	patience, overdue := s.policy.Timeouts(req)
	decision := s.policy.Decide(req, c, now)
	if req.Options.Fallback && !decision.Serves() && c != nil && c.Life.Usable(now) {
		decision = freshness.ServeStale
	}
	if !decision.Serves() && !req.Options.Refetch {
		if why := s.flights.Absence(req, now); req.Options.OnlyIfCached || why == object.FoundHitForPass {
			return s.absent(req, why), nil
		}
	}
	switch decision {
	case freshness.Serve:
		return serve(c, now), nil
	case freshness.ServeAndRefresh:
		if !req.Options.OnlyIfCached {
			waiter.Refresh(overdue)
		}
		if c.Failures == 0 {
			return serve(c, now), nil
		}
		fallthrough
	case freshness.ServeStale:
		return s.serveOnError(req, c, now, "the origin is sick, or the last fetch failed"), nil
	case freshness.Refuse:
		return s.errorPage(req, origin.Sick), nil
	case freshness.FetchOrStale:
	case freshness.Fetch:
		patience = flight.Forever
	}

	resp, err := waiter.Await(ctx, patience)
	if errors.Is(err, flight.ErrSlow) {
		waiter.Retry(overdue)
	}
	if err == nil && resp.Failed() || errors.Is(err, flight.ErrSlow) || errors.Is(err, flight.ErrCut) {
		return s.fallBack(req, waiter, resp, err)
	}
	return resp, err
}

// fallBack answers a request whose fetch has failed, with a response or an error.
// It looks the copy up again: one that was removed meanwhile must stay so.
func (s *Shield) fallBack(req *object.Request, waiter *flight.Waiter, failure *object.Response, err error) (*object.Response, error) {
	now := object.Now()
	c := waiter.Lookup(now)
	final := failure != nil && failure.Final
	switch {
	case final && failure.Report.Collapsed && s.policy.Decide(req, c, now).Serves():
		failure.Close()
		return nil, flight.ErrAgain // the policy has revived the copy for all but the requester
	case c != nil && c.Life.Usable(now) && !final && !req.Options.Early:
	case failure != nil:
		return failure, nil
	case errors.Is(err, flight.ErrSlow):
		return nil, flight.ErrAgain // to wait, now with nothing to fall back on
	default:
		return s.errorPage(req, origin.KindOf(err)), nil
	}

	var resp *object.Response
	if failure == nil {
		resp = s.serveOnError(req, c, now, err.Error())
	} else {
		failure.Close()
		resp = s.serveOnError(req, c, now, cause(failure))
		resp.Report.Status, resp.Report.Collapsed = failure.Report.Status, failure.Report.Collapsed
	}
	resp.Report.Forward = waiter.Forwarded().Forward
	return resp, nil
}

func (s *Shield) serveOnError(req *object.Request, c *object.Copy, now object.Instant, cause string) *object.Response {
	s.staleLine.Warn(logs.About(req), "cause", cause)
	resp := serve(c, now)
	resp.Report.Outcome = object.StaleOnError
	return resp
}

// serve answers from a copy, and tags the answer if the copy is past its ttl.
func serve(c *object.Copy, now object.Instant) *object.Response {
	resp := &object.Response{Copy: c, Share: true, Store: true, Stale: c.Tagged, Hits: c.CountHit()}
	if !c.Life.Fresh(now) {
		resp.Stale, resp.Report.Outcome = true, object.StaleHit
	}
	return resp
}

// absent answers that there is no answer.
func (s *Shield) absent(req *object.Request, why object.MissReason) *object.Response {
	// The edge must not take it for the word on other variants.
	c := &object.Copy{Variant: object.Variant{Vary: s.store.Vary(req)}}
	return &object.Response{Copy: c, Absence: why, Share: why != object.FoundHitForPass}
}

// errorPage answers with a failure that no flight has produced.
func (s *Shield) errorPage(req *object.Request, kind origin.Kind) *object.Response {
	resp := s.policy.ErrorPage(req, string(kind))
	// The edge must not hold it against other variants, which may have copies here.
	resp.Copy.Variant.Vary = s.store.Vary(req)
	resp.Report.Outcome = object.Error
	return resp
}

func cause(failure *object.Response) string {
	if cause := failure.Copy.Cause(); cause != "" {
		return cause
	}
	return "status " + strconv.Itoa(failure.Copy.Status)
}
