package fetchrpc

import (
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/panics"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// maxLineAge is how long a line takes new requests. A connection that is being retired waits for its lines.
const maxLineAge = 10 * time.Second

// errRetired has the code of a lost connection, so a request that crosses it is sent again on a new line.
var errRetired = status.Error(codes.Unavailable, "the stream takes no more requests")

// tenure is the shield's end of a line.
type tenure struct {
	server *Server
	stream pb.ShieldService_FetchServer
	charge memory.Charge
	until  object.Instant
	// idle is set between calls. Whoever clears it owns the line.
	idle atomic.Bool
}

// lasts reports whether the line may take another request.
func (t *tenure) lasts() bool { return !t.server.finishing.Load() && object.Now() < t.until }

// receive waits for the frame that begins a call.
func (t *tenure) receive() (*pb.FetchRequest, error) {
	for {
		switch first, err := t.stream.Recv(); {
		case err != nil || first.Request != nil:
			return first, err
		case first.Credit == 0: // credit may have crossed the end of the last exchange
			return nil, status.Error(codes.InvalidArgument, "the first frame has no request")
		}
	}
}

// answer serves a call, and reports whether the edge has been told that another may follow.
func (t *tenure) answer(first *pb.FetchRequest) (reusable bool, err error) {
	req := decodeRequest(first.Request)
	if !t.charge.Grow(shieldCost(req) - t.charge.Size()) {
		return false, status.Error(codes.ResourceExhausted, ErrShed.Error())
	}
	out := newSender(t.stream, t.server.Store.Budget(), first.Credit)
	out.splits = first.Request.JoinsFrames
	// Of any other request, pieces may still be on their way when the response ends.
	if req.Repeatable() {
		out.tenure = t
	}
	ctx, _ := memory.WithRequestCost(t.stream.Context(), t.charge.Size())
	err = t.server.exchange(ctx, first.Request, req, out)
	return err == nil && out.reusable, err
}

// keep serves the calls after the first. The edge cannot be left to end the line: it may be
// frozen, or still hold the last answer for a slow client. Only the handler's return
// interrupts a Recv, so the calls have a goroutine of their own.
func (t *tenure) keep() error {
	done := make(chan error, 1)
	go func() { // ends with the stream
		defer panics.Recover(func() { done <- status.Error(codes.Internal, panics.Err.Error()) })
		done <- t.answerRest()
	}()
	old := time.NewTimer(t.until.Sub(object.Now()))
	defer old.Stop()
	select {
	case err := <-done:
		return err
	case <-old.C:
	case <-t.server.finishBegun():
	}
	if t.idle.CompareAndSwap(true, false) {
		return errRetired
	}
	return <-done
}

func (t *tenure) answerRest() error {
	for {
		t.charge.Set(streamCost)
		// In this order, either keep finds the line idle or this finds its time over.
		if t.idle.Store(true); !t.lasts() {
			return errRetired
		}
		first, err := t.receive()
		if err != nil || !t.idle.CompareAndSwap(true, false) {
			return err
		}
		if reusable, err := t.answer(first); !reusable {
			return err
		}
	}
}
