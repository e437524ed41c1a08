package shield

import (
	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/http/origin"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// maxAbandoned is how many fetches go on after their last client has gone: a quarter of the default --max-connections.
const maxAbandoned = 256

// shed answers a request that the waiting room has no place for, as if its fetch were too slow.
// The call itself must not fail: the edge would then avoid this shield for every URL.
func (s *Shield) shed(req *object.Request) *object.Response {
	now := object.Now()
	mayServe := func(c *object.Copy) bool {
		decision := s.policy.Decide(req, c, now)
		return decision.Serves() || decision == freshness.FetchOrStale
	}
	switch c := s.store.Peek(req, object.Content).Copy(); {
	case req.Pass:
	case c != nil && c.Admits(req) && mayServe(c):
		return s.serveOnError(req, c, now, memory.ErrExhausted.Error())
	case c != nil && failing(c, now) && c.Life.Usable(now) && freshness.ServableInOutage(c, req):
		// A visitor with cookies gets the strangers' page only in an outage.
		return s.serveStandIn(req, c, now, memory.ErrExhausted.Error())
	case c == nil && !req.AsSent():
		if c = s.fetcher.edgeCopy(req, now); c != nil && mayServe(c) {
			return s.useEdgeCopyOnError(req, memory.ErrExhausted.Error())
		}
	}
	resp := s.errorPage(req, origin.OutOfMemory)
	resp.Store = false // it says nothing about the origin, and the next request may find a place
	return resp
}
