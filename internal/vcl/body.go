package vcl

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"slices"

	"github.com/coldframe-cache/coldframe/internal/coding"
	"github.com/coldframe-cache/coldframe/internal/esi"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/vcl/program"
)

// maxSearched is how much of a gzip body is decoded to see whether it has ESI. A longer one is taken to.
const maxSearched = 8 << 20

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
		f.recode(resp, coding.Gunzip)
	case t.DoGzip && !coded:
		h.Set("Content-Encoding", "gzip")
		f.recode(resp, coding.Gzip)
	}
	if isGzip(h) {
		if varyOnCoding(h); t.DoESI {
			weaken(h) // as Varnish does, whether or not the page has tags
		}
	}

	whole := resp.Stream == nil
	body := c.Body
	if !whole && (arrivedWhole || t.DoESI || !t.DoStream) {
		if body, whole, err = f.buffer(resp); err != nil {
			return false, err
		}
	}
	// A page without ESI is spared the assembly, and so stays a plain hit.
	_, coded = h.Get("Content-Encoding")
	return t.DoESI && (!coded || isGzip(h)) && (!whole || containsESI(body, coded)), nil
}

func (f *fetch) recode(resp *object.Response, code func(object.Body) object.Body) {
	weaken(&f.task.Beresp.Header)
	resp.Stream = f.policy.node.Budget.Hold(code(resp.Body()), memory.Fetches, coding.StreamSize)
	resp.Copy.Body, resp.Copy.Length = nil, -1
}

func varyOnCoding(h *program.Fields) {
	switch vary, varies := h.Get("Vary"); {
	case !varies:
		h.Add("Vary", "Accept-Encoding")
	case !object.Field("Vary", vary).Lists("Vary", "Accept-Encoding"):
		h.Set("Vary", vary+", Accept-Encoding")
	}
}

// buffer reads the response's body before anyone else sees it. One that is too
// large for that, or finds no room, streams on from there.
func (f *fetch) buffer(resp *object.Response) (data []byte, whole bool, err error) {
	b := &readAhead{Body: resp.Stream, charge: f.policy.node.Budget.Charge(memory.Growing)}
	if data, whole, err = readUpTo(b.Body, resp.Copy.Length, f.policy.node.MaxObject, &b.charge); err != nil {
		b.Close()
		return nil, false, err
	}
	if b.data, b.whole, resp.Stream = data, whole, b; whole {
		resp.Copy.Length = int64(len(data))
	}
	return data, whole, nil
}

// readAhead is a body whose start has been read already.
type readAhead struct {
	object.Body
	data   []byte
	whole  bool
	charge memory.Charge
}

func (b *readAhead) Read(p []byte) (int, error) {
	if len(b.data) == 0 && !b.whole {
		return b.Body.Read(p)
	}
	n := copy(p, b.data)
	if b.data = b.data[n:]; len(b.data) > 0 {
		return n, nil
	}
	b.data = nil
	if b.charge.Release(); b.whole {
		return n, io.EOF
	}
	return n, nil
}

func (b *readAhead) Close() error {
	b.charge.Release()
	return b.Body.Close()
}

// readUpTo reads a body, whose length may be -1, as far as the limit and the memory allow.
func readUpTo(body io.Reader, length, limit int64, charge *memory.Charge) (data []byte, whole bool, err error) {
	for length <= limit && int64(len(data)) <= limit {
		if len(data) == cap(data) {
			// One byte more than there should be, so that the end shows.
			size := min(max(2*int64(cap(data)), bytes.MinRead), cmp.Or(max(length, 0), limit)+1)
			if size <= int64(cap(data)) || !charge.Grow(size-int64(cap(data))) {
				break
			}
			data = append(make([]byte, 0, size), data...)
		}
		n, err := body.Read(data[len(data):cap(data)])
		if data = data[:len(data)+n]; err == io.EOF { //nolint:errorlint // an error that only wraps it is a failure
			return slices.Clip(data), int64(len(data)) <= limit, nil
		} else if err != nil {
			return nil, false, err
		}
	}
	return data, false, nil
}

func containsESI(body []byte, gzipped bool) bool {
	if !gzipped {
		return esi.Contains(body)
	}
	plain := coding.Gunzip((&object.Copy{Body: body}).Reader())
	defer plain.Close()
	var text bytes.Buffer
	n, err := text.ReadFrom(io.LimitReader(plain, maxSearched))
	return err == nil && (n == maxSearched || esi.Contains(text.Bytes()))
}

// Screen implements policy.Backend. It takes in a body that the edge has buffered,
// so that a retry can send it again, and a fetch outlast the edge's call.
func (p *Policy) Screen(ctx context.Context, req *object.Request) *object.Response {
	if _, held := req.Body.(*object.Buffered); held || req.Body == nil || req.Brief == nil || !req.Brief.Buffered {
		return nil
	}
	charge := new(p.node.Budget.Charge(memory.Requests))
	data, whole, _ := readUpTo(req.Body, req.Length, maxBuffered, charge) // a cut is the edge's doing
	context.AfterFunc(ctx, charge.Release)
	if !whole {
		resp := p.ErrorPage(req, "")
		resp.Share, resp.Store, resp.Refusal = false, false, object.Partial
		return resp
	}
	req.Body = object.NewBuffered(data)
	return nil
}
