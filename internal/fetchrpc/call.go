package fetchrpc

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/panics"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

var (
	// ErrCommitted marks the failure of a call whose request may have reached the
	// origin, and is not safe to repeat.
	ErrCommitted = errors.New("the request cannot be sent again")
	// ErrUpload marks a call that failed because the client's body did.
	ErrUpload = errors.New("the request's body was cut")
	// ErrShed is a call that the shield had no memory for, and has not acted on.
	ErrShed = errors.New("the shield is out of memory")
	// ErrSilent is a call that the shield has left without a frame for too long.
	ErrSilent = errors.New("the shield is silent")

	// errLineLost is a call on a kept line that has ended, alone or with its connection. The shield may be well.
	errLineLost = errors.New("the connection was lost")
)

// Shield is the far end of a call.
type Shield interface {
	Client() pb.ShieldServiceClient
	// Stamp adds what the shield must know of invalidations before it looks the request up.
	Stamp(req *pb.Request)
	// Avoid is called when the shield has failed a call, or part of its body.
	Avoid(cause error)
	Link() *Link
}

// call is the edge's end of one exchange.
type call struct {
	// The line's ctx ends when the call fails, or when caller does: the edge has then lost interest.
	*line
	caller context.Context
	shield Shield
	// doubtful is set on a line that was idle, until the shield is heard on it.
	doubtful bool
	watchdog watchdog
	// monitored is set once the link's monitor has taken over from the watchdog.
	monitored, released atomic.Bool
	budget              *memory.Budget
	charge              memory.Charge
	// unbind parts abandon from the end of caller. Whoever it reports true to disposes of the line.
	unbind func() bool
	flow   *flow[*pb.FetchResponse]
	turn   turn
}

// Call asks a shield, offering the identity of the held copy if there is one.
// The response's stream ends when ctx does. If the budget has no room for the call,
// it fails with memory.ErrExhausted, and if the shield's has none, with ErrShed.
func Call(ctx context.Context, budget *memory.Budget, shield Shield, req *object.Request, held *object.Copy) (*object.Response, error) {
	return ask(ctx, budget, shield, req, held, briefPatience)
}

// Insist is Call for a request that has nowhere else to go. It bears a longer silence.
func Insist(ctx context.Context, budget *memory.Budget, shield Shield, req *object.Request, held *object.Copy) (*object.Response, error) {
	return ask(ctx, budget, shield, req, held, longPatience)
}

func ask(ctx context.Context, budget *memory.Budget, shield Shield, req *object.Request, held *object.Copy, patience int) (*object.Response, error) {
	for reuse := true; ctx.Err() == nil; reuse = false {
		c := &call{shield: shield, caller: ctx, budget: budget, charge: budget.Charge(memory.Fetches), turn: make(turn, 1)}
		if err := c.charge.Await(ctx, CallCost(req)); err != nil {
			return nil, err
		}
		if reuse {
			c.line = shield.Link().take()
		}
		if c.doubtful = c.line != nil; !c.doubtful {
			c.line = newLine(budget)
		}
		if resp, err := c.run(req, held, patience); !errors.Is(err, errLineLost) {
			return resp, err
		}
	}
	return nil, context.Cause(ctx)
}

func (c *call) run(req *object.Request, held *object.Copy, patience int) (*object.Response, error) {
	c.flow = newFlow(c.budget, c.read, func(credit uint64) { _ = c.write(&pb.FetchRequest{Credit: credit}) })
	c.unbind = context.AfterFunc(c.caller, c.abandon)
	c.watchdog.start(c.ctx, patience, &c.shield.Link().pulse, func() { c.cancel(ErrSilent) })

	if err := c.open(req, held); err != nil {
		return nil, c.fail(err)
	}
	resp, err := c.response(req, held)
	switch {
	case err == nil:
		return resp, nil
	case req.Repeatable():
		return nil, c.fail(err)
	}
	return nil, fmt.Errorf("%w: %w", ErrCommitted, c.fail(err))
}

// open sends the request. If it fails, the shield has done nothing that cannot be done again.
func (c *call) open(req *object.Request, held *object.Copy) (err error) {
	if c.stream == nil {
		if c.stream, err = c.shield.Client().Fetch(c.ctx); err != nil {
			return err
		}
	}
	first := &pb.FetchRequest{Request: encodeRequest(req, held)}
	c.shield.Stamp(first.Request)
	if !mostlyIdle(req) {
		first.Credit = c.flow.widen()
	}
	// After io.EOF it is Recv that has the cause.
	if err := c.write(first); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if req.Repeatable() {
		return nil
	}
	if _, err := c.receive(); err != nil {
		return err
	}

	// The shield is there, and the first piece sets it going.
	c.handToMonitor()
	_ = c.send(nil, req.Length == 0 && req.Upgrade == "", "") // if this fails, so does the next receive
	if req.Length != 0 {
		go c.upload(req.Body) // ends with the call, or when the front stops the body
	}
	return nil
}

func (c *call) upload(body object.Stream) {
	defer panics.Recover(func() { c.cancel(fmt.Errorf("%w: %w", ErrUpload, panics.Err)) })
	if err, cut := errors.AsType[http1.ReadError](http1.Pumper{Budget: c.budget, Ready: c.flow.ready}.Pump(body, c.send)); cut {
		c.cancel(fmt.Errorf("%w: %w", ErrUpload, err))
	}
}

func (c *call) send(data []byte, last bool, trailer object.Header) error {
	frame := &pb.FetchRequest{Piece: newPiece(data, last, trailer)}
	if err := c.flow.spend(frame); err != nil {
		return err
	}
	return c.write(frame)
}

func (c *call) write(frame *pb.FetchRequest) error {
	defer c.turn.take()()
	return c.stream.Send(frame)
}

// read counts a frame as a sign of life if it had to wait for it. One that was buffered may be old.
func (c *call) read() (*pb.FetchResponse, error) {
	began := object.Now()
	frame, err := c.stream.Recv()
	if err == nil && object.Now().Sub(began) > time.Millisecond {
		c.shield.Link().pulse.Add(1)
	}
	return frame, err
}

// receive returns the next frame, joined if it was split.
func (c *call) receive() (*pb.FetchResponse, error) {
	frame, err := c.receiveOne()
	if frame.GetSplitSize() > 0 {
		charge := c.budget.HeadCharge()
		defer charge.Release()
		frame, err = c.join(frame, charge)
	}
	if frame.GetReusable() {
		c.finish(c.flow.seal())
	}
	return frame, err
}

func (c *call) receiveOne() (*pb.FetchResponse, error) {
	c.watchdog.listen(true)
	frame, err := c.flow.next()
	c.watchdog.listen(false)
	c.doubtful = c.doubtful && err != nil
	return frame, err
}

// response waits for the head, and attaches the body.
func (c *call) response(req *object.Request, held *object.Copy) (*object.Response, error) {
	var frame *pb.FetchResponse
	for frame.GetResponse() == nil {
		var err error
		if frame, err = c.receive(); err != nil {
			return nil, err
		}
		if frame.Interim != nil && req.Inform != nil {
			req.Inform(decodeHead(frame.Interim))
		}
		if f := frame.Forecast; f != nil && req.Foretell != nil {
			req.Foretell(object.Forecast{Refusal: object.Refusal(f.Refusal), Vary: string(f.Vary)})
		}
	}

	resp := decodeResponse(frame.Response, object.Now())
	switch piece := frame.Piece; {
	case frame.Response.Unchanged && held != nil:
		resp.Copy.SetBody(held.Body, held.Trailer())
	case piece.GetLast():
		resp.Copy.SetBody(piece.Data, object.Header(piece.Trailer))
	default:
		switch {
		case resp.Copy.Status == 101 || freshness.IsEventStream(resp.Copy.Header):
			// These cannot move to another shield, so ending them early gains nothing. The connection's keepalive ends them.
			c.watchdog.stop()
			c.shield.Link().monitor.remove(c)
		case !watched(resp):
			c.handToMonitor()
		}
		b := &body{call: c, head: c.budget.Charge(memory.Fetches)}
		b.head.Set(headsSize(frame))
		b.next = c.nextPiece
		b.add(piece)
		// Only an upgrade may write: any other's line may pass to another call.
		if resp.Stream = b; req.Upgrade != "" {
			resp.Stream = upgraded{b}
		}
		return resp, nil
	}
	c.end()
	return resp, nil
}

// watched reports whether beats go on through the body. Another shield can stand
// in for a shared one. The rest are left to the monitor.
func watched(resp *object.Response) bool { return resp.Share }

// handToMonitor lets the call be given up only if its whole shield is silent.
func (c *call) handToMonitor() {
	c.watchdog.stop()
	m := &c.shield.Link().monitor
	c.monitored.Store(true)
	m.add(c)
	if c.released.Load() { // release came first, and found nothing to remove
		m.remove(c)
	}
}

func (c *call) nextPiece() (*pb.Piece, error) {
	frame, err := c.receive()
	switch status.Code(err) {
	case codes.OK:
		return frame.Piece, nil
	case codes.DataLoss:
		return nil, errors.New(status.Convert(err).Message())
	case codes.Aborted:
		return nil, fmt.Errorf("%w: %s", object.ErrInterrupted, status.Convert(err).Message())
	default:
		return nil, fmt.Errorf("%w: %w", object.ErrInterrupted, c.fail(err))
	}
}

// fail ends the call and returns why it failed. Unless the edge's own side did
// that, the shield is to blame.
func (c *call) fail(err error) error {
	switch cause := context.Cause(c.ctx); {
	case cause != nil:
		err = cause
	case errors.Is(err, io.EOF):
		err = io.ErrUnexpectedEOF
	case status.Code(err) == codes.ResourceExhausted && status.Convert(err).Message() == ErrShed.Error():
		err = ErrShed
	case status.Code(err) == codes.Unavailable && c.doubtful:
		c.end()
		return errLineLost
	}
	if c.caller.Err() == nil && (c.ctx.Err() == nil || errors.Is(err, ErrSilent)) {
		c.shield.Avoid(err)
	}
	c.end()
	return err
}

func (c *call) end() { c.finish(false) }

// finish ends the call, and its line too unless that is reusable. Only the first has any effect.
func (c *call) finish(reusable bool) {
	c.watchdog.stop()
	if !c.unbind() {
		return
	}
	if c.release(); reusable && c.ctx.Err() == nil {
		c.shield.Link().keep(c.line)
	} else {
		c.cancel(nil)
	}
}

func (c *call) abandon() {
	c.cancel(context.Cause(c.caller))
	c.release()
}

func (c *call) release() {
	if c.released.Store(true); c.monitored.Load() {
		c.shield.Link().monitor.remove(c)
	}
	c.flow.close()
	c.charge.Release()
}

// body is a response's body on its way.
type body struct {
	pieces
	call *call
	// head is for the response's head, which is held for as long.
	head memory.Charge
}

func (b *body) Close() error {
	b.head.Release()
	b.call.end()
	return nil
}

// upgraded is a body that is an object.Tunnel, for when it follows a 101.
type upgraded struct{ *body }

func (b upgraded) Write(p []byte) (n int, err error) {
	for data := range slices.Chunk(p, http1.PieceSize) {
		if err := b.call.send(data, false, ""); err != nil {
			return n, err
		}
		n += len(data)
	}
	return n, nil
}

func (b upgraded) CloseWrite() error { return b.call.send(nil, true, "") }
