package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"sync/atomic"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/origin"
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

// Placement returns the names of the key's owner and successor. Either is "" if the ring has none.
func (c *Cluster) Placement(key object.Key) (owner, successor string) {
	for name := range c.view.Load().ring.Order(string(key)) {
		if owner != "" {
			return owner, name
		}
		owner = name
	}
	return owner, ""
}

// OriginHealth returns what a shield reports through ShareHealth.
func (c *Cluster) OriginHealth() map[string]bool { return c.peers.health.own() }

// Overrides returns the operators' words on the health of origins.
func (c *Cluster) Overrides() *origin.Overrides { return c.operations.overrides }

// LocalState goes to the other end of every join, and to some member every few seconds.
// So a node has the overrides before it is ready, and gets those that it has missed.
func (d *delegate) LocalState(bool) []byte {
	state, _ := json.Marshal(sharedState{d.cluster.Overrides().List()}) // strings and numbers always encode
	return state
}

func (d *delegate) MergeRemoteState(state []byte, _ bool) {
	var theirs sharedState
	if json.Unmarshal(state, &theirs) == nil {
		d.cluster.Overrides().Merge(theirs.Overrides)
	}
}

type sharedState struct {
	Overrides []origin.Override `json:"overrides"`
}
