package builtin

import (
	"strings"

	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy"
	"github.com/coldframe-cache/coldframe/internal/policy/filter"
)

// minCompressed is the length below which gzip saves less than its fields cost.
const minCompressed = 256

// filter checks or compresses the body, and looks in it for ESI, if the route asks for that.
func (p *Policy) filter(r *Route, f *policy.Fetch, resp *object.Response) (err error) {
	c := resp.Copy
	if f.Validated {
		if f.Previous.HasESI() {
			c.Header, c.Hidden = c.Header.Without("@esi"), object.ESIField+c.Hidden
		}
		return nil
	}
	if !r.ESI && !r.Compress || f.Sent.Method == "HEAD" || c.Status == 206 || object.Bodiless(c.Status) || c.Length == 0 {
		return nil
	}
	if r.mayGunzip(f, c) {
		if err := filter.VerifyGzip(resp, p.node.Budget); err != nil {
			return err
		}
	}
	if !isText(c.Header) {
		return nil
	}

	arrivedWhole, coded := resp.Stream == nil, c.Header.Has("Content-Encoding")
	if r.Compress && !coded && (c.Length < 0 || c.Length >= minCompressed) && !c.Header.Lists("Cache-Control", "no-transform") {
		if coded = takesGzip(f.Request.Header); coded {
			c.Header = object.Header(appendRecoded(nil, c.Header, "gzip"))
			filter.Compress(resp, resp.Share, p.node.Budget)
		}
		c.Header = varyOnCoding(c.Header)
		c.Variant.Vary = freshness.Vary(c.Header)
	} else if isGzip(c.Header) {
		c.Header = varyOnCoding(c.Header)
	}

	body, whole := c.Body.Bytes(), resp.Stream == nil
	if !whole && (arrivedWhole || r.ESI) {
		if body, whole, err = filter.Buffer(resp, p.node.MaxObject, p.node.Budget); err != nil {
			return err
		}
	}
	// A page without ESI is spared the assembly, and so stays a plain hit.
	if r.ESI && (!coded || isGzip(c.Header)) && (!whole || filter.ContainsESI(body, coded)) {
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

// assembled is for a page with ESI. Its own validators and lifetime say nothing of its fragments, which may be private.
var assembled = Edits{
	Remove: []string{"ETag", "Last-Modified", "Accept-Ranges", "Cache-Control", "CDN-Cache-Control", "Expires"},
	Set:    "Cache-Control: private, no-cache\r\n",
}

// recode says what is left to do about the body, and makes the head say so too.
func (p *Policy) recode(req *object.Request, v *visit, c *object.Copy, reply *object.Reply, f *policy.Finish) {
	gzipped, takes := isGzip(c.Header) && c.Status != 206 && !object.Bodiless(c.Status) && c.Length != 0, takesGzip(v.header)
	if f.Gunzip = gzipped && !takes; f.Gunzip {
		start := len(req.Workspace)
		req.Workspace = appendRecoded(req.Workspace, reply.Header, "")
		reply.Header = object.Header(object.Borrow(req.Workspace[start:]))
	}
	if c.HasESI() {
		noStore := reply.Header.Lists("Cache-Control", "no-store")
		*f = policy.Finish{Gunzip: gzipped, Fragment: p.fragments(req, v), Gzip: gzipped && takes}
		if reply.Header = assembled.apply(req, reply.Header); noStore {
			reply.Add("Cache-Control", "no-store")
		}
	}
}

// fragments returns Finish.Fragment for a page.
func (p *Policy) fragments(req *object.Request, v *visit) func(host, target string) *object.Request {
	page, from := req.Clone(), p.match(req)
	page.Method, page.Host, page.Length, page.Body, page.Upgrade = "GET", strings.Clone(v.host), 0, nil, ""
	page.Requester, page.State = nil, nil
	_, page.Header = object.Header(strings.Clone(string(v.header))).Split(func(name string) bool {
		return object.IsConditional(name) || object.HasPrefix(name, "Content-") || object.Is(name, "Accept-Encoding")
	})
	return func(host, target string) *object.Request {
		fragment := *page
		if fragment.Target = target; host != "" && !object.Is(host, page.Host) {
			fragment.Host = host
			if p.plan.SiteOf(host) != p.plan.SiteOf(page.Host) {
				fragment.Header = page.Header.Drop(from.identifying.has)
			}
		}
		return &fragment
	}
}

// mayGunzip reports whether an edge may have to decode the response's body, for a client that does not
// take gzip or to assemble it. That can be of any type, though only text is compressed or searched for ESI.
func (r *Route) mayGunzip(f *policy.Fetch, c *object.Copy) bool {
	return (r.ESI || r.Compress && !f.Request.Pass) && isGzip(c.Header) &&
		!object.HasPrefix(c.Header.Get("Content-Type"), "text/event-stream")
}
