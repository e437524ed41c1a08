package server

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/logs"
	"github.com/coldframe-cache/coldframe/internal/observe/panics"
)

// fetch answers a request that has to wait, if only for its reply's stream. It
// reports whether the connection is still good.
func (c *conn) fetch(answered bool) bool {
	charge := c.server.limits.Budget.Charge(memory.Requests)
	defer charge.Release()
	if refusal := c.admitRequest(&charge); refusal != nil {
		if c.reply.Stream != nil {
			c.reply.Stream.Close()
		}
		if !answered {
			c.req.PolicyRef.Release()
		}
		return c.refuse(refusal)
	}
	req := c.req.Clone()
	c.account.wait(req)
	c.deadlinesDue = 0
	in := newInput(c)
	defer in.stop()
	if !c.http10 {
		req.Requester = &in.watch
	}
	if req.Length != 0 {
		if err := in.openBody(req.Length, c.expectsContinue); err != nil {
			if !answered {
				req.PolicyRef.Release()
			}
			return c.refuse(bodyRefusal(err))
		}
		req.Body = in
	}
	in.watch.start(req)

	var err error
	if !answered {
		ctx, cost := memory.WithRequestCost(c.ctx, c.connectionCost()+charge.Size())
		err = c.server.handler.Fetch(ctx, req, &c.reply)
		if wasShed(cost, &c.reply) {
			c.last = true
			in.discardBuffered(req.Length)
		}
		c.account.waited()
	}
	stream := c.reply.Stream
	if stream != nil {
		defer stream.Close()
	}
	in.watch.beginReply(stream != nil)
	whole, bodyErr := in.bodyState()
	c.unread = !whole
	noRoom := c.admitHead()
	switch tunnel, _ := stream.(object.Tunnel); {
	case bodyErr != nil:
		in.stop()
		return c.refuse(bodyRefusal(bodyErr))
	case err != nil:
		return false
	case noRoom != nil:
		in.stop()
		return c.refuse(noRoom)
	case tunnel != nil && c.reply.Status == 101:
		in.stop()
		c.tunnel(tunnel)
		return false
	case stream == nil || c.bodiless():
		c.allowWriteFor(promptTimeout)
		return c.writeWhole() == nil
	}
	charge.Set(charge.Size() + 2*int64(min(len(c.reply.Header), memory.LargeHead))) // admitHead has charged a larger one
	return c.relay(req, stream)
}

// relay sends a reply whose body is still on its way.
func (c *conn) relay(req *object.Request, body object.Stream) bool {
	chunked := c.startReply()
	c.allowWrite()
	err := c.write(c.out)
	if err == nil {
		err = c.pump(req, body, chunked)
	}
	// Otherwise the client can tell that it is cut: bytes or the last chunk are missing.
	if _, cut := errors.AsType[http1.ReadError](err); cut && !chunked && c.reply.Length < 0 {
		c.abort()
	}
	return c.account.end(err) == nil
}

// pump sends a body as it comes.
func (c *conn) pump(req *object.Request, body object.Stream, chunked bool) error {
	return c.server.pump(req, body, func(piece []byte, last bool, trailer object.Header) error {
		c.allowWrite()
		return c.write(http1.Frame(piece, chunked, last, trailer)...)
	})
}

func (s *Server) pump(req *object.Request, body object.Stream, write http1.WritePiece) error {
	err := http1.Pumper{Budget: s.limits.Budget}.Pump(body, write)
	if _, cut := errors.AsType[http1.ReadError](err); cut && !errors.Is(err, context.Canceled) {
		s.cutLine.Warn(logs.About(req), "cause", err)
	}
	return err
}

// tunnel carries an upgraded connection until the origin's side of it ends.
func (c *conn) tunnel(t object.Tunnel) {
	c.allowWrite()
	head := append(c.dropSentAhead(appendHead(nil, &c.reply.Head)), append(c.reply.Extra, "\r\n"...)...)
	c.account.start(c.reply.Status, len(head))
	if c.account.end(c.write(head)) != nil {
		return
	}
	c.readWithin(0)
	fed := make(chan struct{})
	go func() {
		defer close(fed)
		defer c.cancel()
		defer panics.Recover(c.abort)
		// An origin that ignores the client's end must not keep the tunnel for ever.
		if _, err := io.CopyBuffer(t, struct{ io.Reader }{c.in}, make([]byte, http1.LeanPieceSize)); err == nil && t.CloseWrite() == nil {
			select {
			case <-c.ctx.Done():
			case <-time.After(stallTimeout):
			}
		}
	}()
	// It ends the same way, whatever the cause.
	_ = http1.Pumper{Budget: c.server.limits.Budget}.Pump(t, func(piece []byte, _ bool, _ object.Header) error {
		c.allowWrite()
		return c.write(piece)
	})
	c.cancel()
	c.interruptRead()
	<-fed
	c.unread = true
}

func (c *conn) inform(head object.Head) {
	c.allowWrite()
	_ = c.write(append(c.dropSentAhead(appendHead(nil, &head)), "\r\n"...)) // if this fails, so does the reply
}
