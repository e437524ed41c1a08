package vcl

import (
	"context"

	"github.com/coldframe-cache/coldframe/internal/fetchrpc/backendctx"
	"github.com/coldframe-cache/coldframe/internal/http/coding"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy/filter"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/program"
)

// filter does to the origin's body what do_gunzip, do_gzip, do_esi and do_stream ask for.
func (f *fetch) filter(resp *object.Response) (hasESI bool, err error) {
	t, c := &f.task, resp.Copy
	h := &t.Beresp.Header
	contentType, _ := h.Get("Content-Type")
	switch {
	case object.Bodiless(f.Response.Status), f.Response.Length == 0 && f.Sent.Method != "HEAD":
		h.Unset("Content-Encoding")
		return false, nil
	case f.Sent.Method == "HEAD", f.Response.Status == 206, f.Response.Status == 101, object.HasPrefix(contentType, "text/event-stream"):
		return false, nil
	}

	arrivedWhole := resp.Stream == nil
	_, coded := h.Get("Content-Encoding")
	switch {
	case t.DoGunzip && isGzip(h):
		h.Unset("Content-Encoding")
		weaken(h)
		filter.Recode(resp, coding.Gunzip, f.policy.node.Budget)
	case t.DoGzip && !coded:
		h.Set("Content-Encoding", "gzip")
		weaken(h)
		filter.Compress(resp, !t.Uncacheable, f.policy.node.Budget)
	case isGzip(h):
		// Any client may need it decoded. Varnish tests it here too.
		if err = filter.VerifyGzip(resp, f.policy.node.Budget); err != nil {
			return false, err
		}
	}
	if isGzip(h) {
		if varyOnCoding(h); t.DoESI {
			weaken(h) // as Varnish does, whether or not the page has tags
		}
	}

	whole := resp.Stream == nil
	body := c.Body.Bytes()
	if !whole && (arrivedWhole || t.DoESI || !t.DoStream) {
		if body, whole, err = filter.Buffer(resp, f.policy.node.MaxObject, f.policy.node.Budget); err != nil {
			return false, err
		}
	}
	// A page without ESI is spared the assembly, and so stays a plain hit.
	_, coded = h.Get("Content-Encoding")
	return t.DoESI && (!coded || isGzip(h)) && (!whole || filter.ContainsESI(body, coded)), nil
}

func varyOnCoding(h *program.Fields) {
	switch vary, varies := h.Get("Vary"); {
	case !varies:
		h.Add("Vary", "Accept-Encoding")
	case !object.Field("Vary", vary).Lists("Vary", "Accept-Encoding"):
		h.Set("Vary", vary+", Accept-Encoding")
	}
}

// Screen implements policy.Backend. It takes in a body that the edge has buffered,
// so that a retry can send it again, and a fetch outlast the edge's call.
func (p *Policy) Screen(ctx context.Context, req *object.Request) *object.Response {
	if _, held := req.Body.(*object.Buffered); held || req.Body == nil || !backendctx.Of(req).Buffered {
		return nil
	}
	charge := new(p.node.Budget.Charge(memory.Requests))
	data, whole, _ := filter.ReadUpTo(req.Body, req.Length, maxBuffered, charge) // a cut is the edge's doing
	context.AfterFunc(ctx, charge.Release)
	if !whole {
		resp := p.ErrorPage(req, "")
		resp.Share, resp.Store, resp.Refusal = false, false, object.RequestSpecific
		return resp
	}
	req.Body = object.NewBuffered(data)
	return nil
}
