package policy

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/coldframe-cache/coldframe/internal/coding"
	"github.com/coldframe-cache/coldframe/internal/freshness"
	"github.com/coldframe-cache/coldframe/internal/logs"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/origin"
)

// minCompressed is the length below which gzip saves less than its fields cost.
const minCompressed = 256

// Screen implements Backend. Only a shield knows whether there is an origin for hosts of no site.
func (p *Router) Screen(ctx context.Context, req *object.Request) *object.Response {
	b := p.match(req).builtin
	if b.origin == nil {
		var reply object.Reply
		reply.Say(421, "Misdirected Request", fmt.Sprintf("no site is configured for the host %.253q", req.Host))
		return refusal(&reply, object.NoSite)
	}
	return b.Screen(ctx, req)
}

// Decide implements Backend.
func (p *Router) Decide(req *object.Request, c *object.Copy, now object.Instant) freshness.Decision {
	b := p.match(req).builtin
	if b.origin == nil {
		return freshness.Refuse // the site has gone since Screen
	}
	return b.Decide(req, c, now)
}

// Patience implements Backend.
func (p *Router) Patience(req *object.Request) (wait, overdue time.Duration) {
	return p.match(req).builtin.Patience(req)
}

// Revive implements Backend.
func (p *Router) Revive(req *object.Request, c *object.Copy, now object.Instant) *object.Copy {
	return p.match(req).builtin.Revive(req, c, now)
}

// Prepare implements Backend.
func (p *Router) Prepare(f *Fetch) *object.Response {
	r := p.match(f.Request)
	if r.builtin.origin == nil {
		return r.builtin.ErrorPage(f.Request, string(origin.Sick))
	}
	if f.State = r; !r.agrees(f.Request) {
		f.Held = nil // this route's origin cannot vouch for it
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

// Send implements Backend.
func (*Router) Send(ctx context.Context, f *Fetch) (*origin.Response, error) {
	return f.State.(*rule).builtin.Send(ctx, f)
}

// Response implements Backend.
func (p *Router) Response(f *Fetch) *object.Response {
	r, req := f.State.(*rule), f.Request
	agrees := r.agrees(req)
	if f.Err == nil && agrees && !req.Pass && !req.Credentials {
		f.Response.Header = f.Response.Header.Without(r.IgnoreOriginHeaders...)
	}
	resp := r.builtin.Response(f)
	if resp == nil || resp.Failed() {
		return resp
	}
	if !agrees {
		p.node.Mismatch()
		p.disagreeLine.Warn(logs.About(req))
		resp.Share, resp.Store, resp.Refusal = false, false, object.PolicyMismatch
	}
	if req.Credentials && !resp.Share && r.overridesOrigin() && !resp.Refusal.Incidental() {
		// The same answer to anyone else might have been stored, so it must not retire their copy.
		resp.Store, resp.Refusal = false, object.Credentials
	}
	if err := p.filter(r.Route, f, resp); err != nil {
		return r.builtin.ErrorPage(req, string(origin.KindOf(err)))
	}
	return resp
}

// filter compresses the body, and looks in it for ESI, if the route asks for that.
func (p *Router) filter(r *Route, f *Fetch, resp *object.Response) (err error) {
	c := resp.Copy
	if f.Validated {
		if f.Held.HasESI() {
			c.Header, c.Hidden = c.Header.Without("@esi"), object.ESIField+c.Hidden
		}
		return nil
	}
	if !r.ESI && !r.Compress || f.Sent.Method == "HEAD" || c.Status == 206 || object.Bodiless(c.Status) || c.Length == 0 || !isText(c.Header) {
		return nil
	}

	arrivedWhole, coded := resp.Stream == nil, c.Header.Has("Content-Encoding")
	if r.Compress && !coded && (c.Length < 0 || c.Length >= minCompressed) && !c.Header.Lists("Cache-Control", "no-transform") {
		if coded = takesGzip(f.Request.Header); coded {
			c.Header = object.Header(appendRecoded(nil, c.Header, "gzip"))
			Recode(resp, coding.Gzip, p.node.Budget)
		}
		c.Header = varyOnCoding(c.Header)
		c.Variant.Vary = freshness.Vary(c.Header)
	} else if isGzip(c.Header) {
		c.Header = varyOnCoding(c.Header)
	}

	body, whole := c.Body, resp.Stream == nil
	if !whole && (arrivedWhole || r.ESI) {
		if body, whole, err = Buffer(resp, p.node.MaxObject, p.node.Budget); err != nil {
			return err
		}
	}
	// A page without ESI is spared the assembly, and so stays a plain hit.
	if r.ESI && (!coded || isGzip(c.Header)) && (!whole || ContainsESI(body, coded)) {
		c.Hidden = object.ESIField + c.Hidden
	}
	return nil
}

// isText reports whether a response is of a type that compresses well, and is not a stream of events.
func isText(h object.Header) bool {
	t, _, _ := strings.Cut(strings.ToLower(h.Get("Content-Type")), ";")
	t = object.Trim(t)
	return strings.HasPrefix(t, "text/") && t != "text/event-stream" || strings.HasSuffix(t, "+json") || strings.HasSuffix(t, "+xml") ||
		object.IsAny(t, "application/json", "application/javascript", "application/x-javascript", "application/xml", "application/wasm")
}

func isGzip(h object.Header) bool { return object.Is(h.Get("Content-Encoding"), "gzip") }

func varyOnCoding(h object.Header) object.Header {
	if h.Lists("Vary", "Accept-Encoding") {
		return h
	}
	return h + "Vary: Accept-Encoding\r\n"
}

// appendRecoded appends the header of a body that has been given the coding, or none, and so has other bytes.
func appendRecoded(w []byte, h object.Header, coding string) []byte {
	for h != "" {
		name, value, line, rest := h.Next()
		switch h = rest; {
		case object.IsAny(name, "Content-Encoding", "Content-Digest", "Content-MD5", "Repr-Digest"):
		case object.Is(name, "ETag") && !strings.HasPrefix(value, "W/"):
			w = append(append(append(w, "ETag: W/"...), value...), "\r\n"...)
		default:
			w = append(w, line...)
		}
	}
	if coding != "" {
		w = append(w, object.Field("Content-Encoding", coding)...)
	}
	return w
}
