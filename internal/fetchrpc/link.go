package fetchrpc

import (
	"context"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// idleTime is how long an idle stream is sure to be kept, and half as long as it may be. It is
// short because both ends are charged for the stream.
const idleTime = 100 * time.Millisecond

// Link is what the calls to one shield share: a pool of streams, and the watchdog. The zero value is ready for use.
type Link struct {
	watchdog watchdog

	mu sync.Mutex
	// idle is oldest first. sweeper is running whenever it is not empty.
	idle    []*pooledStream
	sweeper *time.Timer
	// unacknowledged is the bytes of large requests that the shield has yet to answer with any frame. It is nil before the first.
	unacknowledged *semaphore.Weighted
}

// gRPC takes in a request before the shield can charge for it or refuse it. So an edge has
// only maxUnacknowledged of large ones on their way to a shield, and that acknowledges each at once.
const maxUnacknowledged = 1 << 20

// awaitTurn waits until a large request may be sent. The caller calls acknowledged once.
func (k *Link) awaitTurn(ctx context.Context, size int64) (acknowledged func(), err error) {
	k.mu.Lock()
	if k.unacknowledged == nil {
		k.unacknowledged = semaphore.NewWeighted(maxUnacknowledged)
	}
	bytes := k.unacknowledged
	k.mu.Unlock()
	size = min(size, maxUnacknowledged)
	if err := bytes.Acquire(ctx, size); err != nil {
		return nil, err
	}
	return func() { bytes.Release(size) }, nil
}

// pooledStream is the edge's end of a gRPC stream. To open one costs as much as a small exchange on it, so it
// carries one call after another for as long as each ends cleanly. A call is abandoned by cancelling its stream.
type pooledStream struct {
	ctx    context.Context
	cancel context.CancelCauseFunc
	// rpc is nil until the first call opens it.
	rpc     pb.ShieldService_FetchClient
	sending sendLock

	// These are for when it is idle.
	charge memory.Charge
	since  object.Instant
}

func newPooledStream(budget *memory.Budget) *pooledStream {
	s := &pooledStream{sending: make(sendLock, 1), charge: budget.Charge(memory.Fetches)}
	s.ctx, s.cancel = context.WithCancelCause(context.Background())
	return s
}

// take returns the stream that was used last, or nil.
func (k *Link) take() *pooledStream {
	k.mu.Lock()
	defer k.mu.Unlock()
	last := len(k.idle) - 1
	if last < 0 {
		return nil
	}
	s := k.idle[last]
	k.idle = slices.Delete(k.idle, last, last+1)
	s.charge.Release()
	return s
}

// put keeps the stream for another call. Its last call was charged more than it is.
func (k *Link) put(s *pooledStream) {
	s.charge.Set(streamCost)
	k.mu.Lock()
	defer k.mu.Unlock()
	s.since = object.Now()
	if k.idle = append(k.idle, s); k.sweeper == nil {
		k.sweeper = time.AfterFunc(idleTime, k.sweep)
	}
}

func (k *Link) sweep() {
	k.mu.Lock()
	defer k.mu.Unlock()
	now := object.Now()
	k.idle = slices.DeleteFunc(k.idle, func(s *pooledStream) bool {
		if now.Sub(s.since) < idleTime {
			return false
		}
		s.cancel(nil)
		s.charge.Release()
		return true
	})
	if len(k.idle) == 0 {
		k.idle, k.sweeper = nil, nil
	} else {
		k.sweeper.Reset(idleTime)
	}
}
