package fetchrpc

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/observe/panics"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// turn lets one goroutine at a time send. It is no mutex, as a send can block for as long as the peer is frozen.
type turn chan struct{}

func (t turn) take() (release func()) {
	t <- struct{}{}
	return func() { <-t }
}

// sender writes the shield's frames of a call, and beats between them.
type sender struct {
	stream  pb.ShieldService_FetchServer
	flow    *flow[*pb.FetchRequest]
	beating atomic.Bool
	// splits is set if the edge can join a frame that is sent in parts.
	splits bool
	// tenure is nil if no call may follow this one on its line.
	tenure *tenure

	// turn guards the rest, and the stream.
	turn   turn
	timer  *time.Timer
	closed bool
	// reusable is set once the last frame has offered that.
	reusable bool
}

// newSender starts the beats. The first frame acknowledges the call, whatever it
// is, so a call that is answered within one interval costs no frame of its own.
func newSender(stream pb.ShieldService_FetchServer, budget *memory.Budget, credit uint64) *sender {
	s := &sender{stream: stream, turn: make(turn, 1)}
	s.flow = newFlow(budget, stream.Recv, func(credit uint64) { _ = s.write(&pb.FetchResponse{Credit: credit}) })
	s.flow.credit += int64(credit)
	s.beating.Store(true)
	defer s.turn.take()()
	s.timer = time.AfterFunc(beatInterval, s.beat)
	return s
}

// beat needs credit like any frame, or a stalled edge would collect beats. An edge that listens has granted some.
func (s *sender) beat() {
	defer panics.Recover(nil)
	if !s.beating.Load() || !s.flow.stalled() && s.send(&pb.FetchResponse{}) != nil {
		return
	}
	defer s.turn.take()()
	if !s.closed {
		s.timer.Reset(beatInterval)
	}
}

func (s *sender) send(frame *pb.FetchResponse) error {
	if headsSize(frame) > maxUnsplit {
		return s.sendLarge(frame)
	}
	return s.sendWhole(frame)
}

func (s *sender) sendWhole(frame *pb.FetchResponse) error {
	if err := s.flow.spend(frame); err != nil {
		return err
	}
	return s.write(frame)
}

func (s *sender) write(frame *pb.FetchResponse) error {
	defer s.turn.take()()
	if s.closed {
		return context.Canceled
	}
	if endsExchange(frame) {
		// No beat may follow the last frame, and nobody of this call may receive the next request.
		s.reusable = s.tenure != nil && s.tenure.lasts() && s.flow.seal()
		s.closed, frame.Reusable = s.reusable, s.reusable
	}
	return s.stream.Send(frame)
}

// close returns once nothing more will be sent.
func (s *sender) close() {
	s.beating.Store(false)
	s.flow.close()
	defer s.turn.take()()
	s.closed = true
	s.timer.Stop()
}
