package shield

import (
	"context"
	"errors"

	"github.com/coldframe-cache/coldframe/internal/cache/flight"
	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/logs"
)

// A full shield may have evicted a page that an edge still has. The edge describes its expired copy
// in each call, so the shield can make the stale decision about that one, and answer "serve yours".

// edgeCopy returns the copy that the request's edge has described, if the shield can validate it. It has no body.
//
// The shield must be sure that the page has not been retired since that copy was fetched. It has heard of
// every retirement for as long as it has been the key's owner or successor.
func (f *fetcher) edgeCopy(req *object.Request, now object.Instant) *object.Copy {
	c := req.EdgeCopy
	if c == nil || req.Pass || req.Options.OnlyIfCached && !req.Options.Fallback || !c.Life.Usable(now) ||
		!f.cluster.HeldSince(req.Key, c.Fetched) || f.store.MayBeRetired(req.Key, c.Fetched) {
		return nil
	}
	// There is no stored copy to revive, so the key's last failure stands in for that.
	if b := f.cache.FetchErrors.Last(req.Key); b != nil && b.Shared && b.At > c.Fetched {
		return f.policy.Revive(req, c, b.At)
	}
	return c
}

// lookupAtEdge is lookup for a key of which only the edge has a copy.
func (s *Shield) lookupAtEdge(ctx context.Context, req *object.Request, waiter *flight.Waiter, c *object.Copy, now object.Instant,
) (*object.Response, error) {
	if req.Options.Fallback {
		return s.useEdgeCopyOnError(req, "the owner's fetch failed"), nil
	}
	patience, _ := s.policy.Timeouts(req)
	switch s.policy.Decide(req, c, now) {
	case freshness.ServeAndRefresh:
		if waiter.Fill(); c.Failures == 0 {
			return useEdgeCopy(object.StaleHit), nil
		}
		fallthrough
	case freshness.ServeStale:
		return s.useEdgeCopyOnError(req, "the origin is sick, or the last fetch failed"), nil
	case freshness.Fetch, freshness.Refuse:
		return waiter.Await(ctx, flight.Forever)
	case freshness.Serve, freshness.FetchOrStale: // the edge has had its reason to ask for a fresh one
	}

	resp, err := waiter.Await(ctx, patience)
	switch failed := err == nil && resp.Failed() && !resp.Final; {
	case !failed && !errors.Is(err, flight.ErrSlow) && !errors.Is(err, flight.ErrCut):
		return resp, err
	case s.fetcher.edgeCopy(req, object.Now()) == nil:
		return s.fallBack(req, waiter, resp, err) // it has been retired, or has run out, meanwhile
	case failed:
		resp.Close()
		return s.useEdgeCopyOnError(req, cause(resp)), nil
	}
	return s.useEdgeCopyOnError(req, err.Error()), nil
}

func (s *Shield) useEdgeCopyOnError(req *object.Request, cause string) *object.Response {
	s.staleLine.Warn(logs.About(req), "cause", cause)
	return useEdgeCopy(object.StaleOnError)
}

func useEdgeCopy(outcome object.Outcome) *object.Response {
	return &object.Response{
		Copy: new(object.Copy), Absence: object.UseEdgeCopy, Report: object.Report{Outcome: outcome, Forward: object.ForwardURIMiss},
	}
}
