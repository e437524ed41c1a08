package shield

import (
	"context"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/http/origin"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy"
)

const (
	// exchangeCost is a flight's goroutine, and a connection to the origin with its buffer.
	exchangeCost = 32 << 10
	// uploadCost is the goroutine that sends a body, with its buffer.
	uploadCost = 8<<10 + http1.PieceSize
)

// fetchCost is what an exchange holds until its head has come.
func fetchCost(req *object.Request) int64 {
	cost := int64(exchangeCost+2*(len(req.Target)+len(req.Header))) + memory.FieldsCost(req.Header)
	if req.Length != 0 {
		cost += uploadCost
	}
	if _, buffered := req.Body.(*object.Buffered); buffered && !req.Pass {
		cost += req.Length // a flight keeps the body when the request that paid for it has gone
	}
	return cost
}

// send has the policy send the request if the budget has room for that, and
// charges the exchange until its body is closed.
func (s *Shield) send(ctx context.Context, fetch *policy.Fetch) (resp *origin.Response, err error) {
	req, charge := fetch.Request, s.cache.Budget.Charge(memory.Fetches)
	cost := fetchCost(req)
	if err := charge.Await(ctx, cost); err != nil {
		return nil, &origin.Error{Kind: origin.OutOfMemory}
	}
	defer charge.Release()
	if resp, err = s.policy.Send(ctx, fetch); resp != nil && resp.Stream != nil {
		// A charge of its own, so that only a streamed response allocates one.
		streaming := new(s.cache.Budget.Charge(memory.Fetches))
		charge.Release()
		streaming.Set(cost + int64(len(resp.Reason)+2*len(resp.Header)))
		resp.Stream = object.OnClose(resp.Stream, streaming.Release)
	}
	return resp, err
}
