package edge

import (
	"errors"

	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/fetchrpc"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/logs"
)

// An edge serves a stale copy for one second after a shield has said so. It chooses one by itself only
// when it cannot ask: because no shield answers, or because it has no memory for the call.
// Both look the copy up again, since one that was removed while the request waited must stay so.

// keepAsStaleAnswer changes a shield's stale answer to what the edge keeps: a copy to be served for one second,
// whatever its grace and keep. Its identity lasts longer, so that the body need not travel every second.
func keepAsStaleAnswer(req *object.Request, c, previous *object.Copy, now object.Instant) {
	c.Life.TTL = min(c.Life.TTL, c.Life.Age(now))
	if req.Options.OnlyIfCached {
		c.SetServeUntil(now) // nothing has started a refresh, and a hit would not either
	} else {
		c.SetServeUntil(now.Add(object.MicroTTL))
	}
	// The edge may have got this very copy while it was fresh.
	c.ArrivedStale = !gotFresh(previous, now) || previous.ID != c.ID
}

// gotFresh reports whether the copy, which may be nil, is usable and reached the edge while it was fresh.
func gotFresh(c *object.Copy, now object.Instant) bool {
	return c != nil && !c.ArrivedStale && c.Life.Usable(now)
}

// mayBeRetired reports whether the page could have turned private without the edge being told. A shield that sees
// that tells every node only if it knows of a copy. One that has started since the edge got this one may not.
func (e *Edge) mayBeRetired(c *object.Copy) bool { return e.cluster.ShieldEnteredSince(c.Fetched) }

// mayServeOnError reports whether the edge may serve the copy, which may be nil, while no shield answers.
func (e *Edge) mayServeOnError(c *object.Copy, now object.Instant) bool {
	return gotFresh(c, now) && !e.mayBeRetired(c)
}

// staleIfError answers when no shield does. The copy is served for as long as a shield could have served it.
func (e *Edge) staleIfError(req *object.Request, cause error) *object.Response {
	c, now := e.store.Peek(req, object.Content).Copy(), object.Now()
	outage := !errors.Is(cause, fetchrpc.ErrShed)
	if !e.mayServeOnError(c, now) || !c.Admits(req) && (!outage || !freshness.ServableInOutage(c, req)) {
		return e.errorPage(req, cause)
	}
	e.staleLine.Warn(logs.About(req), "cause", cause)
	return e.serveOwn(req, c, now, object.StaleOnError)
}

// staleIfShed answers a request that there is no memory to ask a shield for. The shields and the origin may be well,
// and may know that the page has been retired. So a copy is served only within its grace, which counts from
// when a shield last allowed it: the end of its ttl, or of a stale answer's second.
func (e *Edge) staleIfShed(req *object.Request) *object.Response {
	c, now := e.store.Peek(req, object.Content).Copy(), object.Now()
	if c == nil || !c.Admits(req) || !c.Life.Usable(now) || e.mayBeRetired(c) ||
		now >= max(c.Life.Born.Add(c.Life.TTL), c.ServeUntil()).Add(c.Life.Grace) {
		return e.errorPage(req, memory.ErrExhausted)
	}
	return fromOwnCopy(req, c, now, object.StaleOnError)
}

// serveOwn is fromOwnCopy, and the copy then answers for a second, as a shield's stale answer does.
func (e *Edge) serveOwn(req *object.Request, c *object.Copy, now object.Instant, outcome object.Outcome) *object.Response {
	served := *c
	served.SetServeUntil(min(now.Add(object.MicroTTL), c.Life.Born.Add(c.Life.TTL+c.Life.Grace+c.Life.Keep)))
	e.store.Swap(c, &served)
	return fromOwnCopy(req, c, now, outcome)
}

// fromOwnCopy answers from the edge's own copy, in place of a shield.
func fromOwnCopy(req *object.Request, c *object.Copy, now object.Instant, outcome object.Outcome) *object.Response {
	stale := !c.Life.Fresh(now) || c.StaleAtOrigin || !c.Admits(req)
	return &object.Response{Copy: c, Share: true, Stale: stale, Hits: c.CountHit(), Report: object.Report{Outcome: outcome}}
}
