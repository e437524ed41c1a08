package fetchrpc

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// idleTime is how long a line is sure to be kept, and half as long as it may be. It is
// short because both ends are charged for an idle line.
const idleTime = 100 * time.Millisecond

// Link is what the calls to one shield share. The zero value is ready for use.
type Link struct {
	// pulse counts the frames that have just arrived from the shield, on any call.
	pulse   atomic.Uint64
	monitor monitor

	mu sync.Mutex
	// idle is oldest first. sweeper is running whenever it is not empty.
	idle    []*line
	sweeper *time.Timer
}

// A line is a gRPC stream. To open one costs as much as a small exchange on it, so it
// carries one call after another for as long as each ends cleanly. A call is abandoned by ending its line.
type line struct {
	ctx    context.Context
	cancel context.CancelCauseFunc
	// stream is nil until the first call opens it.
	stream pb.ShieldService_FetchClient

	// These are for when it is idle.
	charge memory.Charge
	since  object.Instant
}

func newLine(budget *memory.Budget) *line {
	l := &line{charge: budget.Charge(memory.Fetches)}
	l.ctx, l.cancel = context.WithCancelCause(context.Background())
	return l
}

// take returns the line that was used last, or nil.
func (k *Link) take() *line {
	k.mu.Lock()
	defer k.mu.Unlock()
	last := len(k.idle) - 1
	if last < 0 {
		return nil
	}
	l := k.idle[last]
	k.idle = slices.Delete(k.idle, last, last+1)
	l.charge.Release()
	return l
}

// keep holds the line for another call. Its last call was charged more than it is.
func (k *Link) keep(l *line) {
	l.charge.Set(streamCost)
	k.mu.Lock()
	defer k.mu.Unlock()
	l.since = object.Now()
	if k.idle = append(k.idle, l); k.sweeper == nil {
		k.sweeper = time.AfterFunc(idleTime, k.sweep)
	}
}

func (k *Link) sweep() {
	k.mu.Lock()
	defer k.mu.Unlock()
	now := object.Now()
	k.idle = slices.DeleteFunc(k.idle, func(l *line) bool {
		if now.Sub(l.since) < idleTime {
			return false
		}
		l.cancel(nil)
		l.charge.Release()
		return true
	})
	if len(k.idle) == 0 {
		k.idle, k.sweeper = nil, nil
	} else {
		k.sweeper.Reset(idleTime)
	}
}
