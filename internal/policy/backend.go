package policy

import (
	"context"
	"math/rand/v2"
	"net/http"
	"strconv"
	"time"

	"github.com/coldframe-cache/coldframe/internal/freshness"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/origin"
	"github.com/coldframe-cache/coldframe/internal/purge"
)

// Screen implements Backend. A request in a loop would otherwise wait for its own flight.
func (p *Builtin) Screen(req *object.Request) *object.Response {
	if !looped(req.Header, p.shieldMark) {
		return nil
	}
	var reply object.Reply
	sayLoop(&reply)
	return &object.Response{
		Copy:    &object.Copy{Head: reply.Head, Body: reply.Body, Length: reply.Length},
		Refusal: object.Partial,
		Report:  object.Report{Outcome: object.Error},
	}
}

// Decide implements Backend.
func (p *Builtin) Decide(req *object.Request, c *object.Copy, now object.Instant) freshness.Decision {
	sick := p.origin.Sick()
	decision := p.settings.Rules.Decide(c, sick, now)
	// Not even a client that may ask for validation gets past the back-off of a failing origin.
	if (decision == freshness.Serve || decision == freshness.ServeAndRefresh) && !sick && c.Failures == 0 && !p.Hit(req, c, now) {
		return freshness.FetchOrStale
	}
	return decision
}

// Patience implements Backend.
func (p *Builtin) Patience(*object.Request) (wait, overdue time.Duration) {
	return p.settings.StaleAfter, p.settings.StaleAfter + p.settings.Rules.MaxRetryDelay
}

// Fetch implements Backend.
func (p *Builtin) Fetch(ctx context.Context, req *object.Request) (*origin.Response, error) {
	marked := *req
	marked.Header += object.Field("CDN-Loop", p.shieldMark)
	return p.origin.Do(ctx, &marked)
}

// Revive implements Backend.
func (p *Builtin) Revive(c *object.Copy, now object.Instant) *object.Copy {
	return p.settings.Rules.Revive(c, now, rand.Float64())
}

// Response implements Backend.
func (p *Builtin) Response(f *Fetch) *object.Response {
	req, from := f.Request, f.Response
	replace := from.Status/100 == 5 && !p.settings.PassErrors && (req.Method == "GET" || req.Method == "HEAD")
	// A maintenance page is meant to be seen.
	maintenance := from.Status == 503 && from.Header.Has("Retry-After")
	if f.Covered && (from.Status/100 == 5 || from.Status == 429) || replace && !maintenance {
		from.Close()
		return p.ErrorPage(req, object.Trim(strconv.Itoa(from.Status)+" "+from.Reason))
	}

	c := &object.Copy{Head: from.Head, Body: from.Body, Length: from.Length, Tagged: freshness.Tagged(from.Header)}
	if !c.Header.Has("Date") && c.Status != 101 {
		c.Header += dateField(f.Timing.Wall)
	}
	resp := &object.Response{Copy: c, Stream: from.Stream, Stale: c.Tagged}
	switch {
	case req.Pass:
	case replace && req.Method == "GET" && !req.Credentials && !freshness.Confidential(&c.Head):
		hold(resp, req, f.Timing.Received)
		c.Variant.Vary = freshness.Vary(c.Header)
	default:
		p.judge(resp, f)
	}
	c.Hidden, c.Header = c.Header.Split(isHidden)
	c.Hidden = c.Hidden.Without(freshness.StaleField)
	return resp
}

func (p *Builtin) judge(resp *object.Response, f *Fetch) {
	c := resp.Copy
	v := p.settings.Rules.Judge(f.Request, &c.Head, f.Timing)
	resp.Share, resp.Store, resp.Refusal = v.Share, v.Store, v.Refusal
	if v.Store {
		c.Life, c.Variant.Vary = v.Life, v.Vary
		// Age is in the lifetime now, and is made anew for each reply.
		resp.Personal, c.Header = c.Header.Without("Age").Split(func(name string) bool {
			return object.IsAny(name, v.Personal...) && !isHidden(name)
		})
	}
}

// isHidden reports whether a response field with the name is meant for the cache alone.
func isHidden(name string) bool {
	return object.HasPrefix(name, "Surrogate-") || object.Is(name, freshness.StaleField) || purge.IsTagField(name)
}

func dateField(wall time.Time) object.Header {
	return object.Field("Date", wall.UTC().Format(http.TimeFormat))
}
