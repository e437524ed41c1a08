package shield

import (
	"cmp"
	"strconv"

	"github.com/coldframe-cache/coldframe/internal/cache/flight"
	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/http/origin"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/logs"
)

// This file makes the responses that do not come from a fetch.

// serve answers from a copy, and tags the answer if the copy is past its ttl. If c is nil, it tells the edge to serve its own.
func serve(c *object.Copy, now object.Instant) *object.Response {
	if c == nil {
		return &object.Response{
			Miss: &object.ShieldMiss{Reason: object.UseEdgeCopy}, Report: object.Report{Outcome: object.StaleHit, Forward: object.ForwardURIMiss},
		}
	}
	resp := &object.Response{Copy: c, Share: true, Store: true, Stale: c.StaleAtOrigin, Hits: c.CountHit()}
	if !c.Life.Fresh(now) {
		resp.Stale, resp.Report.Outcome = true, object.StaleHit
	}
	return resp
}

// serveOnError is serve in place of a failure.
func (s *Shield) serveOnError(req *object.Request, c *object.Copy, now object.Instant, cause string) *object.Response {
	s.staleLine.Warn(logs.About(req), "cause", cause)
	resp := serve(c, now)
	resp.Report.Outcome = object.StaleOnError
	return resp
}

// miss tells the edge that this shield has no copy, without starting a fetch.
func (s *Shield) miss(req *object.Request, reason object.MissReason) *object.Response {
	return &object.Response{Miss: &object.ShieldMiss{Reason: reason, Vary: s.store.Vary(req)}, Share: reason != object.FoundHitForPass}
}

// errorPage answers with a failure that no flight has produced.
func (s *Shield) errorPage(req *object.Request, kind origin.Kind) *object.Response {
	resp := s.policy.ErrorPage(req, kind)
	// The edge must not give it to other variants, which may have copies here.
	resp.Copy.Variant.Vary = s.store.Vary(req)
	resp.Report.Outcome = object.Error
	return resp
}

// shed answers a request that the waiting room has no place for, as if its fetch were too slow.
// The call itself must not fail: the edge would then avoid this shield for every URL.
func (s *Shield) shed(req *object.Request) *object.Response {
	now, cause := object.Now(), memory.ErrExhausted.Error()
	mayServe := func(c *object.Copy) bool {
		decision := s.policy.Decide(req, c, now)
		return decision.Serves() || decision == freshness.FetchOrStale
	}
	switch c := s.store.Peek(req, object.Content).Copy(); {
	case req.Pass:
	case c != nil && c.Admits(req) && mayServe(c):
		return s.serveOnError(req, c, now, cause)
	case c != nil && failing(c, now) && c.Life.Usable(now) && freshness.ServableInOutage(c, req):
		return s.serveInOutage(req, c, now, cause)
	case c == nil && !req.AsSent():
		if c = s.edgeCopy(req, now); c != nil && mayServe(c) {
			return s.serveOnError(req, nil, now, cause)
		}
	}
	resp := s.errorPage(req, origin.OutOfMemory)
	resp.Store = false // it says nothing about the origin, and the next request may find a place
	return resp
}

// edgeCopy returns the expired copy that the request's edge has described, if the shield may have that served. It has
// no body. A full shield may have evicted a page that an edge still has, and can so make the stale decision all the same.
//
// The shield must be sure that the page has not been retired since that copy was fetched. It has heard of
// every retirement for as long as it has been the key's owner or successor.
func (s *Shield) edgeCopy(req *object.Request, now object.Instant) *object.Copy {
	c := req.EdgeCopy
	if c == nil || req.Pass || req.Options.OnlyIfCached && !req.Options.Fallback || !c.Life.Usable(now) ||
		!s.cluster.HeldSince(req.Key, c.Fetched) || s.store.Retirements().MayHave(req.Key, c.Fetched) {
		return nil
	}
	// A failed fetch has had no stored copy to revive, so this one is revived as of the key's last error.
	if last := s.cache.FetchErrors.Last(req.Key); last != nil && last.Shared && last.At > c.Fetched {
		return s.policy.Revive(req, c, last.At)
	}
	return c
}

// discard closes the response of a wait that has failed, if there is one, and returns the cause for the log.
func discard(failed flight.Result) string {
	if failed.Response == nil {
		return failed.Err.Error()
	}
	failed.Response.Close()
	return cause(failed.Response)
}

func cause(failure *object.Response) string {
	return cmp.Or(failure.Copy.Cause(), "status "+strconv.Itoa(failure.Copy.Status))
}
