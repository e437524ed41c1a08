package shield

import (
	"context"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache"
	"github.com/coldframe-cache/coldframe/internal/cache/flight"
	"github.com/coldframe-cache/coldframe/internal/cache/store"
	"github.com/coldframe-cache/coldframe/internal/http/origin"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/logs"
	"github.com/coldframe-cache/coldframe/internal/observe/metrics"
	"github.com/coldframe-cache/coldframe/internal/policy"
)

// fetcher takes a fetch through its steps: have the policy prepare the request;
// ask the origin; have the policy judge the answer; revive the copy if it failed.
// It is the upstream of the shield's flights.
type fetcher struct {
	policy      policy.Backend
	cache       *cache.Cache
	store       *store.Store
	flights     *flight.Group
	history     *history
	cluster     Cluster
	retirements *retirements
	metrics     *metrics.Metrics

	failureLine, revivalLine *logs.Limited
}

// Fetch implements flight.Upstream.
func (f *fetcher) Fetch(ctx context.Context, req *object.Request, held *object.Copy) (resp *object.Response) {
	head := f.cache.Budget.HeadCharge()
	defer head.Release()
	ctx = origin.WithHeadCharge(ctx, head)
	fetch := &policy.Fetch{Request: req, Previous: held, Copies: f, EdgeCovers: held == nil && f.edgeCopy(req, object.Now()) != nil}
	began := object.Now()
	var status int
	var compared bool
	recording := req.Digest != nil && req.Restricted()
	for ; resp == nil; fetch.Round++ {
		if resp = f.policy.Prepare(fetch); resp == nil {
			if status = f.ask(ctx, fetch); recording {
				recordDigest(fetch)
			} else {
				fetch.SameBody = f.comparison(ctx, fetch, &compared)
			}
			resp = f.policy.Response(fetch)
		}
	}
	if recording && !resp.SeemsPublic {
		req.Digest.Resolve(nil)
	}
	resp.Report.Status, resp.Notes = status, fetch.Notes.Lines()
	f.remember(fetch, resp)
	if fetch.Validated {
		// The body keeps its identity, so it need not travel to an edge that has it.
		resp.Copy.ID = held.ID
		resp.Copy.SetTrailer(held.Trailer())
	} else {
		resp.Copy.ID = object.NewID()
	}
	if resp.Failed() && fetch.Covered() {
		resp.Store = false // the copy answers the next requests
	}
	f.retire(ctx, req, held, resp, began)
	switch {
	case req.Anonymized:
		f.learn(req, resp, compared)
	case req.AsSent():
	case resp.Refusal == object.HasCredentials, resp.Refusal.Incidental() && !req.Background && !resp.Failed():
		f.recovered(req)
	}
	return resp
}

// learn records whether an anonymous GET has yielded anything for the requests with credentials that it was made for.
func (f *fetcher) learn(req *object.Request, resp *object.Response, compared bool) {
	now := object.Now()
	switch {
	case resp.Failed(), resp.Refusal.Incidental():
	case resp.Share && resp.Copy.Audience != object.Anonymous:
		f.history.succeeded(req)
		f.store.Retire(req, object.CredentialsHitForMiss, now)
	case resp.Refusal == object.SetCookie && !compared:
		f.history.refused(req, now) // with no marker, since the next request may bring a body to compare with
	default:
		f.history.refused(req, now)
		f.flights.Mark(req, object.CredentialsHitForMiss, resp, object.NotPublic)
	}
}

// recovered ends the revival of a copy that the origin's answer has not replaced.
// Under trust-public, visitors who all have cookies would otherwise be served it until its very end.
func (f *fetcher) recovered(req *object.Request) {
	if c := f.store.Peek(req, object.Content).Copy(); c != nil && c.Failures > 0 {
		healed := *c
		healed.Failures = 0
		f.store.Swap(c, &healed)
	}
}

// ask sends the request that the policy has prepared, and returns the origin's status or 0.
func (f *fetcher) ask(ctx context.Context, fetch *policy.Fetch) int {
	fetch.Timing.Sent, fetch.Validated = object.Now(), false
	fetch.Response, fetch.Err = f.send(ctx, fetch)
	fetch.Timing.Received, fetch.Timing.Wall = object.Now(), time.Now()
	took := fetch.Timing.Received.Sub(fetch.Timing.Sent).Seconds()
	if fetch.Err == nil {
		f.metrics.OriginResponses[metrics.Class(fetch.Response.Status)].Inc()
		f.metrics.OriginWait.Observe(took)
		return fetch.Response.Status
	}
	if ctx.Err() == nil {
		kind := origin.KindOf(fetch.Err)
		if f.metrics.OriginFailures.WithLabelValues(origin.Labels[kind]).Inc(); kind != origin.Sick {
			f.metrics.OriginWait.Observe(took)
		}
		f.failureLine.Warn(logs.About(fetch.Request), "cause", fetch.Err)
	}
	return 0
}

// Failed implements flight.Upstream. It revives the copy that is there now, and never puts one back.
func (f *fetcher) Failed(req *object.Request) {
	f.rememberCut(req)
	now := object.Now()
	// Fetches that ran side by side count as one failure.
	c := f.Usable(req, now)
	if c == nil || c.Life.Fresh(now) || failing(c, now) {
		return
	}
	if revived := f.policy.Revive(req, c, now); revived != c {
		f.Swap(c, revived)
	}
}

// Swap implements policy.Copies.
func (f *fetcher) Swap(c, revived *object.Copy) bool {
	if !f.store.Swap(c, revived) {
		return false
	}
	f.metrics.Revivals.Inc()
	host, target := c.URL().Split()
	f.revivalLine.Warn(logs.About(&object.Request{Host: host, Target: target}), "retry_in", revived.RetryAt().Sub(object.Now()).Round(time.Millisecond))
	return true
}

// Usable implements policy.Copies.
func (f *fetcher) Usable(req *object.Request, now object.Instant) *object.Copy {
	if c := f.store.Peek(req, object.Content).Copy(); c != nil && c.Life.Usable(now) && c.Admits(req) {
		return c
	}
	return nil
}
