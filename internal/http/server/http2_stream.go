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
	// refusalRoom is how far streams may overdraw the budget, to be told so. Beyond that they are reset.
	refusalRoom = 2 << 20
)

// http2Stream is one request of a session. Unlike an HTTP/1.1 hit it is always charged,
// because its client can hold it open for nothing, a hundred to a connection.
type http2Stream struct {
	parent  *http2Conn
	server  *Server
	ctx     context.Context
	request *http.Request
	out     streamWriter

	// charge is for the stream itself, and waiting for a request that has to wait.
	charge, waiting memory.Charge

	req   object.Request
	reply object.Reply
	replyMode
	account account
}

func newStream(s *http2Conn, w http.ResponseWriter, r *http.Request) *http2Stream {
	server := s.conn.server
	budget := server.limits.Budget
	return &http2Stream{
		parent: s, server: server, ctx: r.Context(), request: r, out: streamWriter{w: w},
		charge: budget.Charge(memory.Connections), waiting: budget.Charge(memory.Requests),
		account: account{server: server, tally: s.conn.account.tally},
	}
}

// serve reports whether the reply has been sent whole. If not, the stream is to be reset.
func (s *http2Stream) serve() (whole bool) {
	defer s.charge.Release()
	defer s.waiting.Release()
	defer s.out.stop()
	defer panics.Recover(nil)
	if s.ctx.Err() != nil {
		s.parent.noteReset()
		return false
	}
	s.server.metrics.TLS.Streams.Inc()
	refusal := readStream(s.request, &s.req, &s.replyMode)
	req, ends := &s.req, s.parent.conn.ends
	req.Client, req.Socket, req.Arrived = ends.Client().Addr(), ends, object.Now()
	s.account.open(req)
	defer s.account.close(&s.reply)
	if held := streamCost + headCost(s.request); !s.server.grow(&s.charge, held) {
		// A refusal can be held up too, by a client that reads nothing.
		if s.charge.Set(held); s.server.limits.Budget.Room(memory.Connections) < -refusalRoom {
			s.server.countRefusal(outOfMemory)
			return false
		}
		refusal = outOfMemory
	}
	if refusal != nil {
		return s.refuse(refusal)
	}
	if answered := s.server.handler.Lookup(req, &s.reply); !answered || s.reply.Stream != nil {
		return s.fetch(answered)
	}
	return s.send(req)
}

// fetch answers a request that has to wait, if only for its reply's stream.
func (s *http2Stream) fetch(answered bool) bool {
	ahead := int64(uploadWindow)
	if s.req.Length >= 0 {
		ahead = min(s.req.Length, ahead)
	}
	if !s.server.admitWaiting(&s.waiting, int64(requestCost(&s.req))+ahead) {
		if !answered {
			s.req.PolicyRef.Release()
		}
		return s.refuse(outOfMemory)
	}
	req := s.req.Clone()
	s.account.wait(req)
	req.Requester = &s.out
	body := &upload{request: s.request}
	if req.Length != 0 {
		req.Body = body
	}
	var err error
	if !answered {
		ctx, cost := memory.WithRequestCost(s.ctx, s.charge.Size()+s.waiting.Size())
		err = s.server.handler.Fetch(ctx, req, &s.reply)
		if s.last = wasShed(cost, &s.reply) && s.parent.streams.Load() == 1; s.last {
			defer s.parent.endSoon()
		}
		s.account.waited()
	}
	switch bodyErr := body.failure(); {
	case s.ctx.Err() != nil:
		s.parent.noteReset()
	case bodyErr != nil:
		return s.refuse(bodyRefusal(bodyErr))
	case err == nil:
		return s.send(req)
	}
	s.dropStream()
	return false
}

func (s *http2Stream) dropStream() {
	if s.reply.Stream != nil {
		s.reply.Stream.Close()
	}
}

// refuse costs only this stream, since its end is never in doubt.
func (s *http2Stream) refuse(r *refusal) bool {
	s.dropStream()
	s.account.refuse(r)
	if r.say(&s.reply); r == outOfMemory {
		// A client can hold up a body, but not a head, which names the cause too.
		s.reply.SetBody(nil)
	}
	return s.send(&s.req)
}

// send writes the reply. What the client has yet to take is on the books all the while.
func (s *http2Stream) send(req *object.Request) bool {
	r := &s.reply
	if s.head || object.Bodiless(r.Status) {
		s.dropStream()
		r.Body, r.Trailer, r.Stream = object.Body{}, "", nil
	}
	trailer := r.Trailer
	r.OpenBody(s.ctx, 0)
	held := r.Body.Len() + http2HeadCost(r, trailer)
	if r.Stream != nil {
		held += http1.LeanPieceSize
	}
	if held > 0 && !s.server.grow(&s.charge, held) {
		return s.refuse(outOfMemory)
	}
	defer s.dropStream()
	if r.Status < 200 {
		return false // VCL can ask for that, and no client could take it for a reply
	}
	s.charge.Set(s.charge.Size() + headCopies*int64(min(len(r.Header), memory.LargeHead)))

	s.out.start(r, s.last || r.Last || s.server.closing.Load())
	s.account.start(r.Status, 0)
	err := s.sendBody(req, trailer)
	s.account.sent = s.out.sent
	return s.account.end(err) == nil
}

func (s *http2Stream) sendBody(req *object.Request, trailer object.Header) error {
	r := &s.reply
	if r.Stream == nil {
		return s.out.write(r.Body.Bytes(), true, trailer)
	}
	if err := s.out.write(nil, false, ""); err != nil {
		return err
	}
	return s.server.pump(req, r.Stream, func(piece []byte, last bool, streamed object.Header) error {
		if streamed == "" {
			streamed = trailer
		}
		return s.out.write(piece, last, streamed)
	})
}
