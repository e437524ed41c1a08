package cluster

import (
	"context"
	"errors"
	"sync/atomic"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/coldframe-cache/coldframe/internal/http/origin"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// operations is the part of a Cluster that is there for operators.
type operations struct {
	pb.UnimplementedConsoleServiceServer
	answer    atomic.Pointer[answerer]
	feed      atomic.Pointer[feed]
	overrides *origin.Overrides
	policy    policy
}

type answerer = func(ctx context.Context, topic string, question []byte) ([]byte, error)

func (o *operations) Ask(ctx context.Context, req *pb.AskRequest) (*pb.AskResponse, error) {
	f := o.answer.Load()
	if f == nil {
		return nil, errors.New("it is still starting")
	}
	answer, err := (*f)(ctx, req.Topic, req.Json)
	if errors.Is(err, errors.ErrUnsupported) {
		err = status.Error(codes.Unimplemented, err.Error())
	}
	return &pb.AskResponse{Json: answer}, err
}

// Answer has f answer the questions that members Ask this one.
func (c *Cluster) Answer(f func(ctx context.Context, topic string, question []byte) ([]byte, error)) {
	c.operations.answer.Store(&f)
}

// Ask puts a question to the live member with the name, which may be this one. Its errors are for an operator.
func (c *Cluster) Ask(ctx context.Context, member, topic string, question []byte) ([]byte, error) {
	if member == c.name {
		resp, err := c.operations.Ask(ctx, &pb.AskRequest{Topic: topic, Json: question})
		return resp.GetJson(), err
	}
	p, err := c.livePeer(member)
	if err != nil {
		return nil, err
	}
	resp, err := pb.NewConsoleServiceClient(p.conn).Ask(ctx, &pb.AskRequest{Topic: topic, Json: question})
	return resp.GetJson(), p.explain(err)
}
