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
func (p *Policy) filter(r *Route, f *policy.Fetch, resp *object.Response) error {
	c := resp.Copy
	if f.Validated {
		c.ESI = f.Previous.ESI
		return nil
	}
	if !r.ESI && !r.Compress || !filter.Applies(f.Sent.Method, c.Status, c.Length, c.Header.Get("Content-Type")) {
		return nil
	}
	text, from := isText(c.Header), filter.CodingOf(c.Header.Get("Content-Encoding"), c.Header.Has("Content-Encoding"))
	compressible := r.Compress && text && from == filter.Identity &&
		(c.Length < 0 || c.Length >= minCompressed) && !c.Header.Lists("Cache-Control", "no-transform")
	to, hasESI, err := filter.Fetch{
		Gzip: compressible && takesGzip(f.Request.Header), ESI: r.ESI && text,
		// An edge may have to decode a body of any type, for a client that does not take gzip.
		Verify: r.ESI || !f.Request.Pass,
		Shared: resp.Share, Budget: p.node.Budget, MaxObject: p.node.MaxObject,
	}.Apply(resp, from)
	if err != nil {
		return err
	}

	if to != from {
		c.Header = object.Header(appendRecoded(nil, c.Header, "gzip"))
	}
	if compressible || text && from == filter.Gzip {
		c.Header = varyOnCoding(c.Header)
	}
	if compressible {
		c.Variant.Vary = freshness.Vary(c.Header)
	}
	c.ESI = hasESI
	return nil
}

// isText reports whether a response is of a type that compresses well.
func isText(h object.Header) bool {
	t, _, _ := strings.Cut(strings.ToLower(h.Get("Content-Type")), ";")
	t = object.Trim(t)
	return strings.HasPrefix(t, "text/") || strings.HasSuffix(t, "+json") || strings.HasSuffix(t, "+xml") ||
		object.IsAny(t, "application/json", "application/javascript", "application/x-javascript", "application/xml", "application/wasm")
}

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
func (p *Policy) recode(req *object.Request, v *original, c *object.Copy, reply *object.Reply, f *policy.Finish) {
	var fragment func(host, target string) *object.Request
	if c.ESI {
		*f, fragment = policy.Finish{}, p.fragments(req, v) // an assembled page has no validators and no ranges
	}
	gzipped := object.Is(c.Header.Get("Content-Encoding"), "gzip") && c.Status != 206 && !object.Bodiless(c.Status) && c.Length != 0
	if filter.Deliver(f, gzipped, takesGzip(v.header), fragment) {
		start := len(req.Workspace)
		req.Workspace = appendRecoded(req.Workspace, reply.Header, "")
		reply.Header = object.Header(object.Borrow(req.Workspace[start:]))
	}
	if fragment != nil {
		noStore := reply.Header.Lists("Cache-Control", "no-store")
		if reply.Header = assembled.apply(req, reply.Header); noStore {
			reply.Add("Cache-Control", "no-store")
		}
	}
}

// fragments returns Finish.Fragment for a page.
func (p *Policy) fragments(req *object.Request, v *original) func(host, target string) *object.Request {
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
