package wire

import (
	"bytes"
	"context"
	"errors"
	"io"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/coldframe-cache/coldframe/internal/http1"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/panics"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// Handler answers requests on a shield.
type Handler interface {
	// Serve fails only if ctx ends, which also ends the answer's stream.
	Serve(ctx context.Context, req *object.Request) (*object.Response, error)
}

// Server is the shield's end of the fetch stream.
type Server struct {
	pb.UnimplementedShieldServiceServer
	Handler Handler
	// Vouch reports whether the shield's cache is up to date enough for the call. It may wait for that.
	Vouch func(context.Context, *pb.Request) bool
}

// Fetch implements pb.ShieldServiceServer.
func (s *Server) Fetch(stream pb.ShieldService_FetchServer) error {
	first, err := stream.Recv()
	if err != nil {
		return err
	}
	if first.Request == nil {
		return status.Error(codes.InvalidArgument, "the first frame has no request")
	}
	out := newSender(stream)
	defer out.stopBeats()

	req := decodeRequest(first.Request)
	req.Inform = func(head object.Head) {
		_ = out.send(&pb.FetchResponse{Interim: encodeHead(&head)}) // if this fails, so does the response
	}
	req.Foretell = func(f object.Forecast) {
		_ = out.send(&pb.FetchResponse{Forecast: &pb.Forecast{Refusal: pb.Refusal(f.Refusal), Vary: []byte(f.Vary)}}) // likewise
	}
	upload := &pieces{next: func() (*pb.Piece, error) {
		frame, err := stream.Recv()
		return frame.GetPiece(), err
	}}
	if req.Length != 0 {
		req.Body = upload
	}
	if first.Request.Confirm {
		// An edge that has given this shield up never sends the piece, so a shield
		// that wakes up late does not repeat what its successor has done.
		if err := out.send(&pb.FetchResponse{}); err != nil {
			return err
		}
		piece, err := upload.next()
		if err != nil {
			return err
		}
		upload.add(piece)
	}

	if !req.Pass && !s.Vouch(stream.Context(), first.Request) {
		req.Pass = true // the origin has no old bytes
	}
	resp, err := s.serve(stream.Context(), req)
	if err != nil {
		return status.FromContextError(err).Err()
	}
	defer resp.Close()
	if tunnel, ok := resp.Stream.(object.Tunnel); ok && resp.Copy.Status == 101 {
		go feed(tunnel, upload) // ends with the stream
	}
	return out.respond(resp, first.Request.HeldId)
}

// serve answers a panic like any other failure. If the call failed, the edge would
// avoid this shield for everyone, and then take the same request to the next.
func (s *Server) serve(ctx context.Context, req *object.Request) (resp *object.Response, err error) {
	defer panics.Recover(func() { resp, err = panics.Response(), nil })
	return s.Handler.Serve(ctx, req)
}

// feed copies the client's side of an upgraded connection to the origin.
func feed(tunnel object.Tunnel, from io.Reader) {
	defer panics.Recover(func() { tunnel.Close() })
	if _, err := io.Copy(tunnel, from); err == nil {
		_ = tunnel.CloseWrite() // if this fails, the other direction ends too
	}
}

// sender writes a call's frames, and beats between them.
type sender struct {
	stream pb.ShieldService_FetchServer

	// turn guards the rest, and the stream. It is no mutex, as a send can block for as long as the edge does not read.
	turn    chan struct{}
	timer   *time.Timer
	beating bool
}

// newSender starts the beats. The first frame acknowledges the call, whatever it
// is, so a call that is answered within one interval costs no frame of its own.
func newSender(stream pb.ShieldService_FetchServer) *sender {
	s := &sender{stream: stream, turn: make(chan struct{}, 1), beating: true}
	defer s.take()()
	s.timer = time.AfterFunc(beatInterval, s.beat)
	return s
}

func (s *sender) take() (release func()) {
	s.turn <- struct{}{}
	return func() { <-s.turn }
}

func (s *sender) beat() {
	defer panics.Recover(nil)
	defer s.take()()
	if s.beating && s.stream.Send(&pb.FetchResponse{}) == nil {
		s.timer.Reset(beatInterval)
	}
}

func (s *sender) stopBeats() {
	defer s.take()()
	s.beating = false
	s.timer.Stop()
}

func (s *sender) send(frame *pb.FetchResponse) error {
	defer s.take()()
	return s.stream.Send(frame)
}

func (s *sender) respond(resp *object.Response, heldID []byte) error {
	c := resp.Copy
	frame := &pb.FetchResponse{Response: encodeResponse(resp, object.Now())}
	switch {
	case resp.Stream != nil:
		return s.relay(frame, resp)
	case c.ID != object.ID{} && bytes.Equal(heldID, c.ID[:]):
		frame.Response.Unchanged = true
		return s.send(frame)
	}
	// The first piece travels with the head.
	for body := c.Body; ; frame = new(pb.FetchResponse) {
		if len(body) <= http1.PieceSize {
			frame.Piece = newPiece(body, true, c.Trailer)
			return s.send(frame)
		}
		frame.Piece, body = newPiece(body[:http1.PieceSize], false, ""), body[http1.PieceSize:]
		if err := s.send(frame); err != nil {
			return err
		}
	}
}

// relay sends the head and a body that is still on its way. The status of a cut
// tells the edge whether asking again could help.
func (s *sender) relay(head *pb.FetchResponse, resp *object.Response) error {
	if !watched(resp) {
		s.stopBeats()
	}
	if err := s.send(head); err != nil {
		return err
	}
	err := http1.Pump(resp.Stream, func(data []byte, last bool, trailer object.Header) error {
		return s.send(&pb.FetchResponse{Piece: newPiece(data, last, trailer)})
	})
	switch _, cut := errors.AsType[http1.ReadError](err); {
	case !cut:
		return err
	case errors.Is(err, object.ErrInterrupted):
		return status.Error(codes.Aborted, err.Error())
	}
	return status.Error(codes.DataLoss, err.Error())
}
