package builtin

import (
	"context"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/http/origin"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy"
)

// Screen implements policy.Backend.
func (p *Builtin) Screen(_ context.Context, req *object.Request) *object.Response {
	p.reclassify(req)
	// A request in a loop would otherwise wait for its own flight.
	if !looped(req.Header, p.shieldMark) {
		return nil
	}
	var reply object.Reply
	sayLoop(&reply)
	return refusal(&reply, object.RequestSpecific)
}

// refusal returns the shield's own reply as a response, for the requester alone.
func refusal(reply *object.Reply, why object.Refusal) *object.Response {
	return &object.Response{
		Copy:    &object.Copy{Head: reply.Head, Body: reply.Body, Length: reply.Length},
		Refusal: why,
		Report:  object.Report{Outcome: object.Error},
	}
}

// Decide implements policy.Backend.
func (p *Builtin) Decide(req *object.Request, c *object.Copy, now object.Instant) freshness.Decision {
	sick := p.origin.Sick()
	decision := p.settings.Rules.Decide(c, sick, now)
	if req.Options.Early && decision == freshness.Serve && !sick && freshness.DueEarly(c, now) {
		return freshness.Fetch
	}
	// Not even a client that may ask for validation gets past the back-off of a failing origin.
	if (decision == freshness.Serve || decision == freshness.ServeAndRefresh) && !sick && c.Failures == 0 && !p.Accepts(req, c, now) {
		return freshness.FetchOrStale
	}
	return decision
}

// Timeouts implements policy.Backend.
func (p *Builtin) Timeouts(*object.Request) (wait, overdue time.Duration) {
	return p.settings.StaleAfter, p.settings.StaleAfter + p.settings.Rules.MaxRetryDelay
}

// Prepare implements policy.Backend. A second round follows a 304 that was about some other version.
func (p *Builtin) Prepare(f *policy.Fetch) *object.Response {
	sent := *f.Request
	if sent.AcceptEncoding != "" {
		sent.Header = sent.Header.Drop(isAcceptEncoding) + sent.AcceptEncoding
	}
	sent.Header += validators(f) + requestID(f.Request) + object.Field("CDN-Loop", p.shieldMark)
	f.Sent = &sent
	return nil
}

func validators(f *policy.Fetch) object.Header {
	// A request that brings its own preconditions is owed the answer to those.
	if f.Previous == nil || f.Round > 0 || f.Request.Method != "GET" || f.Request.Conditional {
		return ""
	}
	fields := freshness.Validators(f.Previous)
	// A date cannot tell a page that was never for everyone from this user's own.
	if f.Request.Credentials != object.Anonymous && f.Previous.Life.TTL == 0 {
		return fields.Without("If-Modified-Since")
	}
	return fields
}

// Send implements policy.Backend.
func (p *Builtin) Send(ctx context.Context, f *policy.Fetch) (*origin.Response, error) {
	return p.origin.Do(ctx, f.Sent)
}

// Revive implements policy.Backend.
func (p *Builtin) Revive(_ *object.Request, c *object.Copy, now object.Instant) *object.Copy {
	return p.settings.Rules.Revive(c, now, rand.Float64())
}

// Response implements policy.Backend.
func (p *Builtin) Response(f *policy.Fetch) *object.Response {
	switch {
	case f.Err != nil:
		return p.ErrorPage(f.Request, string(origin.KindOf(f.Err)))
	case f.Response.Status != 304 || validators(f) == "":
		return p.respond(f)
	case !freshness.Validates(f.Previous, f.Response.Header):
		return nil
	}
	cookies, updates := f.Response.Header.Split(isSetCookie)
	f.Validate(freshness.Update(f.Previous, updates))
	resp := p.respond(f)
	if resp.Personal += cookies; f.Previous.CookieDropped() {
		resp.Copy.SetCookieDropped()
	}
	return resp
}

func (p *Builtin) respond(f *policy.Fetch) *object.Response {
	dropped := p.dropCookies(f)
	if f.Err != nil {
		return p.ErrorPage(f.Request, string(origin.KindOf(f.Err)))
	}
	req, from := f.Request, f.Response
	replace := from.Status/100 == 5 && !p.settings.PassErrors && (req.Method == "GET" || req.Method == "HEAD")
	// A maintenance page is meant to be seen.
	maintenance := from.Status == 503 && from.Header.Has("Retry-After")
	if (from.Status/100 == 5 || from.Status == 429) && f.Covered() || replace && !maintenance {
		from.Close()
		return p.ErrorPage(req, object.Trim(strconv.Itoa(from.Status)+" "+from.Reason))
	}

	c := &object.Copy{Head: from.Head, Body: from.Body, Length: from.Length, Tagged: freshness.Tagged(from.Header)}
	if !c.Header.Has("Date") && c.Status != 101 {
		c.Header += object.DateField(f.Timing.Wall)
	}
	resp := &object.Response{Copy: c, Stream: from.Stream, Stale: c.Tagged}
	switch {
	case req.Pass:
	case replace && req.Method == "GET" && req.Credentials == object.Anonymous && !freshness.Confidential(&c.Head):
		hold(resp, req, f.Timing.Received)
		c.Variant.Vary = freshness.Vary(c.Header)
	default:
		p.judge(resp, f)
	}
	if dropped != "" {
		resp.Personal += dropped
		c.SetCookieDropped()
	}
	keepEchoPersonal(resp, req)
	c.Hidden, c.Header = c.Header.Split(isHidden)
	c.Hidden = c.Hidden.Without(freshness.StaleField)
	return resp
}

func (p *Builtin) judge(resp *object.Response, f *policy.Fetch) {
	c := resp.Copy
	v := p.settings.Rules.Judge(f.Request, &c.Head, f.Timing)
	resp.Share, resp.Store, resp.Refusal = v.Share, v.Store, v.Refusal
	if v.Store {
		c.Life, c.Variant.Vary, c.Audience, c.Guessed = v.Life, v.Vary, v.Audience, v.Guessed
		var personal object.Names
		for _, name := range v.Personal {
			personal.Add(name)
		}
		// Age is in the lifetime now, and is made anew for each reply.
		resp.Personal, c.Header = c.Header.Without("Age").Split(func(name string) bool {
			return personal.Has(name) && !isHidden(name)
		})
	}
}

// isHidden reports whether a response field with the name is meant for the cache alone.
func isHidden(name string) bool {
	return object.HasPrefix(name, "Surrogate-") || object.Is(name, freshness.StaleField) || purge.IsTagField(name)
}
