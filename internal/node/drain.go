package node

import (
	"context"
	"sync/atomic"
	"time"

	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"

	"github.com/coldframe-cache/coldframe/internal/pause"
)

// Stop drains the node and releases it. When ctx ends it waits no longer.
func (n *Node) Stop(ctx context.Context) {
	n.log.Info("draining")
	// For the delay only load balancers know. Each answer closes its connection,
	// so that they have few left to send a request on just as it is closed.
	n.Cluster.Unready()
	if n.front != nil {
		n.front.Drain()
	}
	_ = pause.For(ctx, n.config.DrainDelay) // what follows heeds ctx too

	ctx, cancel := context.WithTimeout(ctx, n.config.DrainTimeout)
	defer cancel()
	// Out of the ring, a shield begins to hand over at once: an endless stream must not use up the time for that.
	if n.Cluster.Drain(); n.replicas != nil {
		n.replicas.HandOver()
	}
	if n.front != nil {
		n.front.Shutdown(ctx)
	}
	if n.replicas != nil {
		n.calls.finish(ctx)
		n.replicas.Flush(ctx)
	}
	n.Cluster.Finish(ctx)
	if n.replicas != nil {
		n.replicas.Flush(ctx) // what the very last calls have stored
	}
	if ctx.Err() != nil {
		n.log.Warn("the drain was cut short, by --drain-timeout or a second signal")
	}
	n.close()
	n.log.Info("stopped")
}

// calls counts a shield's calls, so that it can stay a member until they have ended.
type calls struct {
	pb.ShieldServiceServer
	open      atomic.Int64
	finishing atomic.Bool
}

func (c *calls) Fetch(stream pb.ShieldService_FetchServer) error {
	// If every shield drains, calls keep coming until the last has left.
	if !c.finishing.Load() {
		c.open.Add(1)
		defer c.open.Add(-1)
	}
	return c.ShieldServiceServer.Fetch(stream)
}

// finish waits for the calls that have begun, or until ctx ends.
func (c *calls) finish(ctx context.Context) {
	c.finishing.Store(true)
	for c.open.Load() > 0 && ctx.Err() == nil {
		time.Sleep(10 * time.Millisecond)
	}
}
