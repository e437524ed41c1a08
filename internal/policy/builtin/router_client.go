package builtin

import (
	"strings"
	"sync"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy"
)

// visit is what Deliver needs of the request as it came. Only routes with ESI or compression keep one.
type visit struct {
	host   string
	header object.Header
}

var visits = sync.Pool{New: func() any { return new(visit) }}

var (
	askGzip  = Edits{}.With("Accept-Encoding", "Accept-Encoding: gzip\r\n")
	askPlain = Edits{}.With("Accept-Encoding", "")
)

// standIn is for the strangers' page that a visitor with cookies gets in an outage. Their browser must not keep it.
var standIn = Edits{
	Remove: []string{"ETag", "Last-Modified", "Cache-Control", "CDN-Cache-Control", "Expires"},
	Set:    "Cache-Control: no-store\r\n",
}

// Receive implements policy.Client.
func (p *Router) Receive(req *object.Request, reply *object.Reply) bool {
	r, came := p.match(req), visit{req.Host, req.Header}
	req.State, req.Options = nil, object.LookupOptions{Alone: r.Alone}
	if !r.builtin.Receive(req, reply) {
		return false
	}
	if len(r.RequestHeaders.Remove) > 0 {
		// The shield sets the new values, which are then nobody's credentials.
		req.Header = (&Edits{Remove: r.RequestHeaders.Remove}).apply(req, req.Header)
		req.Conditional = req.Conditional && hasConditions(req.Header)
		req.Credentials = r.builtin.credentials(req.Header)
	}
	if r.ESI || !req.AsSent() {
		req.AcceptEncoding = "" // a page with ESI must come in a coding that the cache can read
	}
	if r.ESI || r.Compress && !req.Pass {
		// The cache holds one form of a body, and decodes it for those who need that. A range of it could not be decoded.
		takes, ask := takesGzip(came.header), &askGzip
		if !takes && (req.Pass || req.Header.Has("Range")) {
			ask = &askPlain
		}
		req.Header = ask.apply(req, req.Header)
		if r.ESI || !takes {
			v := visits.Get().(*visit)
			*v, req.State = came, v
		}
	}
	r.rekey(req)
	return true
}

func hasConditions(h object.Header) bool {
	for name := range h.All() {
		if object.IsConditional(name) {
			return true
		}
	}
	return false
}

// Accepts implements policy.Client.
func (p *Router) Accepts(req *object.Request, c *object.Copy, now object.Instant) bool {
	return !p.honors && !c.Guessed || p.match(req).builtin.Accepts(req, c, now)
}

// Hit implements policy.Client.
func (p *Router) Hit(req *object.Request, resp object.Response, reply *object.Reply) policy.Step {
	return p.match(req).builtin.Hit(req, resp, reply)
}

// Miss implements policy.Client.
func (p *Router) Miss(req *object.Request, why object.MissReason, reply *object.Reply) policy.Step {
	return p.match(req).builtin.Miss(req, why, reply)
}

// Deliver implements policy.Client. Fields are edited here and not in the copy, so that a change of them needs no purge.
func (p *Router) Deliver(req *object.Request, resp object.Response, reply *object.Reply) (policy.Step, policy.Finish) {
	f := conditions(req)
	if resp.Stale && (resp.Share || resp.Refusal == object.PolicyMismatch) && !resp.Copy.Admits(req) {
		f, reply.Header = policy.Finish{}, standIn.apply(req, reply.Header)
		resp.Share = false // so that the route gives it no lifetime either
	}
	p.restoreQuery(req, reply)
	if v, kept := req.State.(*visit); kept {
		p.recode(req, v, resp.Copy, reply, &f)
	} else if resp.Copy.HasESI() {
		p.recode(req, &visit{req.Host, req.Header}, resp.Copy, reply, &f) // from a shield that is ahead of this edge
	}
	if !p.edits {
		return policy.Proceed, f
	}
	r := p.match(req)
	edits := &r.ResponseHeaders
	if reply.Status >= 400 || !resp.Share && !r.Pass {
		edits = &r.guarded
	}
	if reply.Extra = append(reply.Extra, r.vary...); len(edits.Remove) > 0 {
		reply.Header = edits.apply(req, reply.Header)
		reply.Extra = edits.appendKept(reply.Extra[:0], object.Header(object.Borrow(reply.Extra)))
	}
	return policy.Proceed, f
}

// Suspend implements policy.Client.
func (*Router) Suspend(req *object.Request) {
	if v, kept := req.State.(*visit); kept {
		v.host, v.header = strings.Clone(v.host), object.Header(strings.Clone(string(v.header)))
	}
}

// End implements policy.Client.
func (*Router) End(req *object.Request) {
	if v, kept := req.State.(*visit); kept {
		*v, req.State = visit{}, nil
		visits.Put(v)
	}
}
