package builtin

import (
	"context"
	"fmt"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/http/origin"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/logs"
	"github.com/coldframe-cache/coldframe/internal/policy"
)

// Screen implements policy.Backend. Only a shield knows whether there is an origin for hosts of no site.
func (p *Router) Screen(ctx context.Context, req *object.Request) *object.Response {
	r := p.match(req)
	b := r.builtin
	if b.origin == nil {
		var reply object.Reply
		reply.Say(421, "Misdirected Request", fmt.Sprintf("no site is configured for the host %.253q", req.Host))
		return refusal(&reply, object.NoSite)
	}
	if !r.agrees(req) && !r.Pass {
		p.node.Mismatch()
		p.mismatchLine.Warn(logs.About(req))
		req.Scope = r.scopeForMismatch(req)
	}
	return b.Screen(ctx, req)
}

// Decide implements policy.Backend.
func (p *Router) Decide(req *object.Request, c *object.Copy, now object.Instant) freshness.Decision {
	b := p.match(req).builtin
	if b.origin == nil {
		return freshness.Refuse // the site has gone since Screen
	}
	return b.Decide(req, c, now)
}

// Timeouts implements policy.Backend.
func (p *Router) Timeouts(req *object.Request) (wait, overdue time.Duration) {
	return p.match(req).builtin.Timeouts(req)
}

// Revive implements policy.Backend.
func (p *Router) Revive(req *object.Request, c *object.Copy, now object.Instant) *object.Copy {
	return p.match(req).builtin.Revive(req, c, now)
}

// Anonymize implements policy.Backend.
func (p *Router) Anonymize(req *object.Request, vary string) *object.Request {
	return p.match(req).builtin.Anonymize(req, vary)
}

// Prepare implements policy.Backend.
func (p *Router) Prepare(f *policy.Fetch) *object.Response {
	r := p.match(f.Request)
	if r.builtin.origin == nil {
		return r.builtin.ErrorPage(f.Request, string(origin.Sick))
	}
	if f.State = r; !r.agrees(f.Request) {
		f.Previous = nil // this route's origin cannot validate it
	}
	if resp := r.builtin.Prepare(f); resp != nil {
		return resp
	}
	sent := f.Sent
	if len(r.RequestHeaders.Remove) > 0 {
		sent.Header = object.Header(r.RequestHeaders.appendKept(nil, sent.Header)) + r.RequestHeaders.Set
	}
	if r.ESI {
		sent.Header += `Surrogate-Capability: coldframe="ESI/1.0"` + "\r\n"
	}
	if r.OriginHost != "" {
		sent.Host = r.OriginHost
	}
	return nil
}

// Send implements policy.Backend.
func (*Router) Send(ctx context.Context, f *policy.Fetch) (*origin.Response, error) {
	return f.State.(*rule).builtin.Send(ctx, f)
}

// Response implements policy.Backend.
func (p *Router) Response(f *policy.Fetch) *object.Response {
	r, req := f.State.(*rule), f.Request
	agrees := r.agrees(req)
	var seemsPublic bool
	if f.Err == nil && agrees && !req.Pass {
		head := f.Response.Head
		head.Header = head.Header.Without(r.IgnoreOriginHeaders...)
		seemsPublic = req.AsSent() && r.builtin.seemsPublic(f, head)
		if req.Credentials == object.Anonymous {
			f.Response.Head = head
		}
	}
	resp := r.builtin.Response(f)
	if resp == nil || resp.Failed() {
		return resp
	}
	resp.SeemsPublic = seemsPublic
	if !agrees {
		p.node.Mismatch()
		p.mismatchLine.Warn(logs.About(req))
		resp.Share, resp.Store, resp.Refusal = false, false, object.PolicyMismatch
	}
	if req.Credentials != object.Anonymous && !resp.Share && r.overridesOrigin() && !resp.Refusal.Incidental() {
		// The same answer to anyone else might have been stored, so it must not retire their copy.
		resp.Store, resp.Refusal = false, object.HasCredentials
	}
	if err := p.filter(r.Route, f, resp); err != nil {
		return r.builtin.ErrorPage(req, string(origin.KindOf(err)))
	}
	return resp
}
