package shield

import (
	"context"
	"time"

	"github.com/coldframe-cache/coldframe/internal/freshness"
	"github.com/coldframe-cache/coldframe/internal/logs"
	"github.com/coldframe-cache/coldframe/internal/metrics"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/origin"
	"github.com/coldframe-cache/coldframe/internal/policy"
	"github.com/coldframe-cache/coldframe/internal/purge"
	"github.com/coldframe-cache/coldframe/internal/store"
)

// fetcher takes a fetch through its steps: ask the origin, conditionally if
// there is a copy; have the policy judge the answer; revive the copy if it failed.
// It is the upstream of the shield's flights.
type fetcher struct {
	policy  policy.Backend
	store   *store.Store
	metrics *metrics.Metrics

	failureLine, revivalLine *logs.Limited
}

// Fetch implements flight.Upstream.
func (f *fetcher) Fetch(ctx context.Context, req *object.Request, held *object.Copy) *object.Response {
	var validators object.Header
	// A request that brings its own preconditions is owed the answer to those.
	if held != nil && req.Method == "GET" && !req.Conditional {
		validators = freshness.Validators(held)
		// A date cannot tell a page that was never for everyone from this user's own.
		if req.Credentials && held.Life.TTL == 0 {
			validators = validators.Without("If-Modified-Since")
		}
	}
	fetch, err := f.ask(ctx, req, validators)
	notModified := err == nil && validators != "" && fetch.Response.Status == 304
	if notModified && !freshness.Vouches(held, fetch.Response.Header) {
		notModified = false
		fetch, err = f.ask(ctx, req, "")
	}

	covered := !req.Pass && f.usable(req, object.Now()) != nil
	var resp *object.Response
	switch {
	case err != nil:
		resp = f.policy.ErrorPage(req, string(origin.KindOf(err)))
	case notModified:
		resp = f.validated(fetch, held)
	default:
		fetch.Covered = covered
		resp = f.policy.Response(fetch)
		resp.Copy.ID, resp.Report.Status = object.NewID(), fetch.Response.Status
	}
	if resp.Failed() && covered {
		resp.Store = false // the copy answers the next requests
	}
	if resp.Refusal == object.Credentials || resp.Refusal == object.Partial {
		f.recovered(req)
	}
	return resp
}

// recovered ends the revival of a copy that the origin's answer has not replaced.
// Visitors who all have cookies would otherwise be served it until its very end.
func (f *fetcher) recovered(req *object.Request) {
	if c := f.store.Peek(req, object.Content); c != nil && c.Failures > 0 {
		healed := *c
		healed.Failures = 0
		f.store.Swap(c, &healed)
	}
}

func (f *fetcher) ask(ctx context.Context, req *object.Request, validators object.Header) (*policy.Fetch, error) {
	sent := *req
	sent.Header += validators
	fetch := &policy.Fetch{Request: req, Timing: freshness.Timing{Sent: object.Now()}}
	var err error
	if fetch.Response, err = f.policy.Fetch(ctx, &sent); err != nil {
		if ctx.Err() == nil {
			f.metrics.OriginFailures.WithLabelValues(string(origin.KindOf(err))).Inc()
			f.failureLine.Warn("host", req.Host, "target", req.Target, "cause", err)
		}
		return nil, err
	}
	fetch.Timing.Received, fetch.Timing.Wall = object.Now(), time.Now()
	f.metrics.OriginResponses[min(fetch.Response.Status/100, 5)-1].Inc()
	return fetch, nil
}

// validated makes a 304 into the held copy with a new head and lifetime. The body
// keeps its identity, so it need not travel to an edge that has it.
func (f *fetcher) validated(fetch *policy.Fetch, held *object.Copy) *object.Response {
	cookies, updates := fetch.Response.Header.Split(func(name string) bool { return object.Is(name, "Set-Cookie") })
	header := purge.KeepTags(held.Hidden, freshness.Update(held, updates))
	fetch.Response = &origin.Response{
		Head: object.Head{Status: held.Status, Reason: held.Reason, Header: header},
		Body: held.Body, Length: held.Length,
	}
	resp := f.policy.Response(fetch)
	resp.Copy.ID, resp.Copy.Trailer = held.ID, held.Trailer
	resp.Personal += cookies
	resp.Report.Status = 304
	return resp
}

// Failed implements flight.Upstream. It revives the copy that is there now, and never puts one back.
func (f *fetcher) Failed(req *object.Request) {
	now := object.Now()
	// Fetches that ran side by side count as one failure.
	c := f.usable(req, now)
	if c == nil || c.Life.Fresh(now) || c.Failures > 0 && now < c.RetryAt {
		return
	}
	if revived := f.policy.Revive(c, now); f.store.Swap(c, revived) {
		f.metrics.Revivals.Inc()
		f.revivalLine.Warn("host", req.Host, "target", req.Target, "retry_in", revived.RetryAt.Sub(now).Round(time.Millisecond))
	}
}

func (f *fetcher) usable(req *object.Request, now object.Instant) *object.Copy {
	if c := f.store.Peek(req, object.Content); c != nil && c.Life.Usable(now) {
		return c
	}
	return nil
}
