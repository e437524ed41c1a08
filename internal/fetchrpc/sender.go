package fetchrpc

import (
	"context"
	"sync/atomic"

	"github.com/coldframe-cache/coldframe/internal/object"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// sendLock lets one goroutine at a time send on a stream. It is a channel because a send can block for
// as long as the peer is frozen, and testing/synctest does not advance time past a blocked mutex.
type sendLock chan struct{}

func (l sendLock) lock()   { l <- struct{}{} }
func (l sendLock) unlock() { <-l }

// sender writes the shield's frames of one call, and heartbeats between them.
// Others may still have it after the call, when its stream carries the next: it then sends nothing.
type sender struct {
	stream     *serverStream
	flow       flow[*pb.FetchRequest]
	heartbeats atomic.Bool
	// splits is set if the edge can join a frame that is sent in parts.
	splits bool
	// mayReuse is set if another call may follow this one on its stream.
	mayReuse bool

	// The stream's sendLock guards these. reusable is set once the last frame has offered the stream for another call.
	closed, reusable bool
}

func (s *sender) readFrame() (*pb.FetchRequest, error) { return s.stream.rpc.Recv() }

func (s *sender) sendCredit(credit uint64) { _ = s.write(&pb.FetchResponse{Credit: credit}) }

// nextPiece returns the next piece of the request's body.
func (s *sender) nextPiece() (*pb.Piece, error) {
	frame, err := s.flow.next()
	return frame.GetPiece(), err
}

// heartbeat needs credit like any frame, or they would pile up at a stalled edge. An edge that is reading has granted some.
func (s *sender) heartbeat() {
	if !s.heartbeats.Load() || !s.flow.stalled() && s.send(&pb.FetchResponse{}) != nil {
		return
	}
	s.stream.sending.lock()
	defer s.stream.sending.unlock()
	if !s.closed {
		s.stream.heartbeat.Reset(heartbeatInterval)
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
	s.stream.sending.lock()
	defer s.stream.sending.unlock()
	if s.closed {
		return context.Canceled
	}
	if endsExchange(frame) {
		// No heartbeat may follow the last frame, and no goroutine of this call may receive the next request.
		s.reusable = s.mayReuse && s.stream.takesRequests() && s.flow.seal()
		s.closed, frame.Reusable = s.reusable, s.reusable
	}
	return s.stream.rpc.Send(frame)
}

// close returns once nothing more will be sent.
func (s *sender) close() {
	s.heartbeats.Store(false)
	s.flow.close()
	s.stream.sending.lock()
	defer s.stream.sending.unlock()
	s.closed = true
	s.stream.heartbeat.Stop()
}

// Inform implements object.Requester.
func (s *sender) Inform(head object.Head) {
	_ = s.send(&pb.FetchResponse{Interim: encodeHead(new(pb.Head), &head)}) // if this fails, so does the response
}

// Hint implements object.Requester.
func (s *sender) Hint(hint object.CacheabilityHint) {
	_ = s.send(&pb.FetchResponse{Forecast: &pb.Forecast{Refusal: pb.Refusal(hint.Refusal), Vary: []byte(hint.Vary)}}) // likewise
}
