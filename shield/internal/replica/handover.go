package replica

import (
	"context"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/coldframe-cache/coldframe/cluster"
	"github.com/coldframe-cache/coldframe/internal/pause"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

const (
	// takeOverTimeout is how long a starting shield pulls before it enters the ring with what it has.
	takeOverTimeout = time.Minute
	// gossipTimeout is how long a shield that is pulled from waits to hear of the caller by gossip.
	gossipTimeout = 5 * time.Second
	gossipPoll    = 10 * time.Millisecond
)

// TakeOver pulls this shield's share from all others at once. It implements cluster.Replicator.
func (r *Replicator) TakeOver(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, takeOverTimeout)
	defer cancel()
	began := time.Now()
	var pulls sync.WaitGroup
	// Shields that turn up meanwhile have copies too.
	asked := map[uint64]bool{}
	for more := true; more && ctx.Err() == nil; pulls.Wait() {
		more = false
		for _, shield := range r.update().shields[1:] {
			if shield.State != pb.State_STATE_JOINING && !asked[shield.Contact.Boot] {
				more, asked[shield.Contact.Boot] = true, true
				pulls.Go(func() { r.pull(ctx, shield) })
			}
		}
	}
	if len(asked) > 0 {
		r.log.Info("took over", "copies", r.store.Stats().Copies, "shields", len(asked), "took", time.Since(began).Round(time.Millisecond))
	}
}

// pull ends early if gossip declares the shield dead.
func (r *Replicator) pull(ctx context.Context, from cluster.Shield) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		for range pause.Receive(ctx, time.Tick(pollInterval)) {
			if !r.plan.Load().has(from.Contact) {
				cancel()
			}
		}
	}()
	_, err := pb.NewReplicaServiceClient(from.Conn).Pull(ctx, &pb.PullRequest{From: r.plan.Load().self().Contact})
	if err != nil && r.ctx.Err() == nil {
		r.log.Warn("entering the ring without all of a shield's copies", "member", from.Contact.Name, "cause", err)
	}
}

// Pull implements pb.ReplicaServiceServer. Hearing of the caller is what starts
// the scan, so all that is left is to wait for it.
func (r *Replicator) Pull(ctx context.Context, req *pb.PullRequest) (*pb.PullResponse, error) {
	waiting, cancel := context.WithTimeout(ctx, gossipTimeout)
	defer cancel()
	for !r.update().has(req.From) {
		if pause.For(waiting, gossipPoll) != nil {
			return nil, status.Error(codes.FailedPrecondition, "gossip has not told of the caller")
		}
	}
	r.Flush(ctx)
	return new(pb.PullResponse), nil
}

// HandOver starts a scan, once the others have been told that this shield drains. One that
// had not heard yet has taken its new share for mere replicas, and may have had no room for those.
func (r *Replicator) HandOver() { r.update().repair() }

// Flush waits until the other shields have been offered all that they should
// have now, or ctx ends. It does not wait for one that keeps failing.
func (r *Replicator) Flush(ctx context.Context) {
	for p := r.update(); ctx.Err() == nil; {
		var all sync.WaitGroup
		for _, l := range p.links {
			all.Go(func() { l.flush(ctx) })
		}
		all.Wait()
		// A shield that has begun to drain too has left its share to others.
		flushed := p
		if p = r.update(); p.sameRings(flushed) {
			return
		}
	}
}
