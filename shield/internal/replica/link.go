package replica

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/coldframe-cache/coldframe/cluster"
	"github.com/coldframe-cache/coldframe/internal/cache/store"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/pause"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

const (
	// A batch has about so many bytes of slots from the queue, and as many from a scan.
	batchBytes = 32 << 10
	// A scan adds copies of about so many bytes at most, so that retirements do not wait behind more.
	batchBodies = 8 << 20

	// After a failure a link pauses, twice as long each time.
	firstRetry, maxRetry = 50 * time.Millisecond, 2 * time.Second
	// maxFailures in a row end a wait for the link.
	maxFailures = 3
)

// link sends one other shield what it should have, one batch at a time. So that
// shield hears of changes in order, and one that is slow delays no other.
type link struct {
	*Replicator
	to     *pb.Contact
	client pb.ReplicaServiceClient
	queue  *queue
	ctx    context.Context
	stop   context.CancelFunc

	// scan has the keys that the present scan has yet to offer, hottest first.
	// unrepaired is its length, for others to read.
	scan       []object.Key
	unrepaired atomic.Int64
	// again is set if another scan must follow, and planned is the plan of the present one.
	again   bool
	planned *plan

	// waiters takes channels, to close when the link next has nothing left, or keeps failing.
	waiters chan chan struct{}
}

// batch is what one call offers.
type batch struct {
	changes
	// repairs come from the first keys of the scan.
	repairs []store.Slot
	keys    int
	// fromEdge is set if the repairs are instead an edge's copies, which the receiver has asked for.
	fromEdge bool
}

func (r *Replicator) newLink(to cluster.Shield) *link {
	l := &link{Replicator: r, to: to.Contact, client: pb.NewReplicaServiceClient(to.Conn), queue: newQueue(r.metrics.Deferred)}
	l.waiters = make(chan chan struct{})
	l.ctx, l.stop = context.WithCancel(r.ctx)
	return l
}

func (l *link) run() {
	var waiting []chan struct{}
	for failures := 0; ; {
		idle, err := l.step()
		if l.ctx.Err() != nil {
			return
		}
		if failures++; err == nil {
			failures = 0
		}
		if idle || failures >= maxFailures {
			for _, flushed := range waiting {
				close(flushed)
			}
			waiting = nil
		}
		if err != nil {
			l.metrics.Failures.Inc()
			l.failureLine.Warn("member", l.to.Name, "cause", err)
			_ = pause.For(l.ctx, min(firstRetry<<min(failures-1, 8), maxRetry))
		}
		if !idle {
			pause.Wake(l.queue.added)
		}
		select {
		case flushed := <-l.waiters:
			waiting = append(waiting, flushed)
		case <-l.queue.added:
		case <-l.ctx.Done():
		}
	}
}

// step sends one batch, and reports whether that was all there was when it began.
func (l *link) step() (idle bool, err error) {
	b := l.next()
	if err := l.send(l.ctx, l.client, l.plan.Load(), &b); err != nil {
		l.queue.done(&b.changes)
		return false, err
	}
	if l.scan = l.scan[b.keys:]; len(l.scan) == 0 {
		l.scan = nil
	}
	l.unrepaired.Store(int64(len(l.scan)))
	l.queue.done(nil)
	return b.all && l.scan == nil && !l.again, nil
}

// next returns the next batch, and starts a scan if one is due.
func (l *link) next() batch {
	b, p := batch{changes: l.queue.take(batchBytes)}, l.plan.Load()
	l.again, b.lost.copies = l.again || b.lost != (losses{}), false
	// Under one plan a scan runs to its end, or a queue that keeps overflowing would keep it at its start.
	if l.again && (len(l.scan) == 0 || l.planned != p) {
		l.again, l.planned = false, p
		l.scan = l.store.Hottest(func(key object.Key) bool { return p.isHolder(l.to.Name, key) })
		l.unrepaired.Store(int64(len(l.scan)))
	}
	for bytes, bodies := 0, int64(0); bytes < batchBytes && bodies < batchBodies && b.keys < len(l.scan); b.keys++ {
		for _, slot := range l.store.Slots(l.scan[b.keys]) {
			stored, _ := l.store.At(slot)
			b.repairs, bytes, bodies = append(b.repairs, slot), bytes+slotSize(slot), bodies+stored.Size
		}
	}
	return b
}

// flush waits until the link has sent all that it has been given, or has given up for now.
func (l *link) flush(ctx context.Context) {
	flushed := make(chan struct{})
	select {
	case l.waiters <- flushed:
	case <-l.ctx.Done():
	case <-ctx.Done():
	}
	select {
	case <-flushed:
	case <-l.ctx.Done():
	case <-ctx.Done():
	}
}
