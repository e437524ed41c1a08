package server

import (
	"context"
	"net/http"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/panics"
)

const (
	// streamCost is a stream's goroutine, and net/http's buffer and state for it.
	streamCost = 16 << 10
	// maxOverdraft is how far streams may exceed the budget, to be sent their refusals. Beyond that they are reset.
	maxOverdraft = 2 << 20
)

// http2Stream is the transport for one HTTP/2 request. Unlike an HTTP/1.1 hit it is always
// charged, because its client can keep it open at no cost, a hundred to a connection.
type http2Stream struct {
	parent *http2Conn
	x      exchange
	replyMode
	ctx    context.Context
	upload upload
	out    streamWriter
	charge memory.Charge
}

// serveStream reports whether the reply has been sent whole. If not, the stream is to be reset.
func (c *http2Conn) serveStream(w http.ResponseWriter, r *http.Request) (whole bool) {
	if r.Context().Err() != nil {
		c.noteReset()
		return false
	}
	server := c.conn.server
	s := &http2Stream{
		parent: c, ctx: r.Context(), upload: upload{request: r}, out: streamWriter{w: w},
		charge: server.limits.Budget.Charge(memory.Connections),
	}
	s.x.init(server, s, c.tally)
	defer s.close()
	defer panics.Recover(nil)
	server.metrics.TLS.Streams.Inc()
	refusal, reset := parseStream(r, &s.x.req, &s.replyMode), false
	if cost := streamCost + headCost(r); !server.grow(&s.charge, cost) {
		// A refusal takes memory too, for as long as its client reads nothing.
		s.charge.Set(cost)
		refusal, reset = outOfMemory, server.limits.Budget.Available(memory.Connections) < -maxOverdraft
	}
	if s.x.lookup(c.conn.ends, refusal); reset {
		server.countRefusal(outOfMemory)
		return false
	}
	return s.x.finish()
}

func (s *http2Stream) close() {
	s.x.end()
	s.out.stop()
	s.charge.Release()
	if s.last {
		s.parent.endSoon()
	}
}

// waitCost is what net/http buffers of the request's body.
func (s *http2Stream) waitCost() (int64, *refusal) {
	if s.x.req.Length < 0 {
		return uploadWindow, nil
	}
	return min(s.x.req.Length, uploadWindow), nil
}

func (s *http2Stream) beginWait(req *object.Request) (context.Context, int64, *refusal) {
	if req.Requester = &s.out; req.Length != 0 {
		req.Body = &s.upload
	}
	return s.ctx, s.charge.Size(), nil
}

func (s *http2Stream) endWait(shed bool) error {
	s.last = shed && s.parent.streams.Load() == 1
	if s.ctx.Err() != nil {
		s.parent.noteReset()
		return errAbandoned
	}
	if err := s.upload.failure(); err != nil {
		return bodyRefusal(err)
	}
	return nil
}

// admitReply opens a large body at once, where HTTP/1 first sees whether the client is slow.
func (s *http2Stream) admitReply() *refusal {
	r := &s.x.reply
	if s.x.refusal == outOfMemory {
		return nil // send leaves its body out
	}
	if s.head || object.Bodiless(r.Status) {
		s.x.closeStream()
		r.Body, r.Trailer = object.Body{}, ""
	}
	r.OpenBody(s.ctx, 0)
	// net/http also makes a map of the fields, and a copy of that.
	fields := memory.FieldsCost(r.Header) + memory.FieldsCost(object.Header(object.Borrow(r.Extra))) + memory.FieldsCost(r.Trailer)
	cost := r.Body.Len() + largeHeadCost(r) + 2*fields
	if r.Stream != nil {
		cost += http1.LeanPieceSize
	}
	if cost > 0 && !s.x.server.grow(&s.charge, cost) {
		return outOfMemory
	}
	return nil
}

func (s *http2Stream) send(req *object.Request) (err error) {
	x, r := &s.x, &s.x.reply
	if r.Status < 200 {
		return errAbandoned // VCL can ask for that, and no client could take it for a reply
	}
	if x.refusal == outOfMemory {
		r.SetBody(nil) // a client can stall a body, but not a head, which names the cause too
	}
	s.charge.Set(s.charge.Size() + headCopies*int64(min(len(r.Header), memory.LargeHead)))
	x.status = r.Status
	if s.out.start(r, s.last || r.Last || x.server.closing.Load()); r.Stream == nil {
		err = s.out.write(r.Body.Bytes(), true, r.Trailer)
	} else if err = s.out.write(nil, false, ""); err == nil {
		err = x.pump(req, s.out.write)
	}
	x.sent = s.out.sent
	return err
}
