package cluster

import (
	"context"
	"errors"
	"io"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

func (s service) Ask(ctx context.Context, req *pb.AskRequest) (*pb.AskResponse, error) {
	answer, err := s.cluster.services.Answer(ctx, req.Topic, req.Json)
	if errors.Is(err, errors.ErrUnsupported) {
		err = status.Error(codes.Unimplemented, err.Error())
	}
	return &pb.AskResponse{Json: answer}, err
}

// Ask puts a question to the live member with the name, which may be this one. Its errors are for an operator.
func (c *Cluster) Ask(ctx context.Context, member, topic string, question []byte) ([]byte, error) {
	if member == c.name {
		return c.services.Answer(ctx, topic, question)
	}
	p, err := c.livePeer(member)
	if err != nil {
		return nil, err
	}
	resp, err := pb.NewConsoleServiceClient(p.conn).Ask(ctx, &pb.AskRequest{Topic: topic, Json: question})
	return resp.GetJson(), p.explain(err)
}

// feed ends when the node leaves, because otherwise a follower would delay the drain.
func (c *Cluster) feed(ctx context.Context, filter string, take func([]byte, int64) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(c.ctx, cancel)()
	return c.services.Feed(ctx, filter, take)
}

func (s service) Follow(req *pb.FollowRequest, stream pb.ConsoleService_FollowServer) error {
	return s.cluster.feed(stream.Context(), req.Filter, func(lines []byte, lost int64) error {
		return stream.Send(&pb.FollowResponse{Lines: lines, Lost: lost})
	})
}

// Follow hands take what the live member with the name feeds it, until ctx ends or
// the member does. The member may be this one. Its errors are for an operator.
func (c *Cluster) Follow(ctx context.Context, member, filter string, take func(lines []byte, lost int64) error) error {
	if member == c.name {
		return c.feed(ctx, filter, take)
	}
	p, err := c.livePeer(member)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := pb.NewConsoleServiceClient(p.conn).Follow(ctx, &pb.FollowRequest{Filter: filter})
	for err == nil {
		var resp *pb.FollowResponse
		if resp, err = stream.Recv(); err == nil {
			err = take(resp.Lines, resp.Lost)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return p.explain(err)
}

func (c *Cluster) livePeer(member string) (*Peer, error) {
	for _, p := range c.view.Load().others {
		if p.contact.Name == member {
			return p, nil
		}
	}
	return nil, errors.New("no longer a live member")
}

// explain puts the failure of a call in an operator's words.
func (p *Peer) explain(err error) error {
	switch status.Code(err) {
	case codes.OK:
		return nil
	case codes.DeadlineExceeded:
		return errors.New("no answer in time")
	case codes.Unavailable:
		return errors.New("no connection to " + p.contact.Rpc)
	case codes.Unimplemented:
		return errors.New("its version does not know the question")
	default:
		return errors.New(status.Convert(err).Message())
	}
}
