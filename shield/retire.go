package shield

import (
	"context"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// A page that has turned private, or has gone, must not come back from another node. So where
// a copy of it may exist, its retirement becomes an entry in the invalidation log. Every node
// applies that before it serves again, also one that is cut off at the moment.

const (
	// retirementWait is how long the answer that has retired a known copy waits for the other nodes to drop theirs.
	retirementWait = 100 * time.Millisecond
	// maxRetirementKeys bounds the bytes of keys in one entry, and maxRetirementQueue those that wait to be sent.
	maxRetirementKeys  = 128 << 10
	maxRetirementQueue = 4 << 20
	// While a shield is away, every uncacheable URL might have a copy there. So many of those are logged a second,
	// and in a burst. More would push purges out of the log.
	precautionRate  = 200
	precautionBurst = 50_000
)

// Cluster is what a shield needs of the other nodes.
type Cluster interface {
	purge.Invalidator
	// HeldSince reports whether this shield has been the key's owner or successor since the instant.
	HeldSince(key object.Key, since object.Instant) bool
	// HolderAway reports whether a shield that may have the key's copies is out of reach.
	HolderAway(key object.Key) bool
}

// retire has the cluster told if the response ends the request's shared copies. held is the shield's own, or nil.
func (f *fetcher) retire(ctx context.Context, req *object.Request, held *object.Copy, resp *object.Response, began object.Instant) {
	refused, status := resp.Refusal != object.NotRefused, resp.Copy.Status
	if req.Pass || req.AsSent() || resp.Failed() || resp.Refusal.Incidental() || resp.Refusal == object.HasCredentials ||
		status >= 500 || !refused && status < 300 {
		return
	}
	f.store.NoteRetired(req.Key)

	now := object.Now()
	couldReturn := func(c *object.Copy) bool { return c != nil && purge.Retirable(c) && c.Life.Usable(now) }
	var known []object.Variant
	switch {
	case couldReturn(held):
		known = append(known, held.Variant)
	case couldReturn(req.EdgeCopy):
		known = append(known, freshness.VariantOf(req, req.EdgeCopy.Variant.Vary))
	case held != nil:
		return
	default:
		if !refused && (status == 404 || status == 410) {
			// This tells the successor, which may have no room for the new copy. It is dated
			// well before the fetch, or the successor would take that copy for retired too.
			f.store.Retire(req, object.Content, began.Add(-2*time.Second))
		}
		if f.flights.Absence(req, now) != object.NoCopy {
			return // the page was uncacheable before, and the cluster was told then
		}
		variant := freshness.VariantOf(req, f.store.Vary(req))
		// Edges report their hits on redirects and errors too. If this edge has one of those, the page has not changed.
		if (req.EdgeCopy == nil || purge.Retirable(req.EdgeCopy)) && f.store.TakeElsewhere(req) {
			known = append(known, variant)
		} else if away := f.cluster.HolderAway(req.Key); away && f.retirements.precautions.Allow() {
			f.announce(req.Key, variant)
		} else if away {
			f.store.NoteUnlogged()
		}
	}
	// During a roll-out, some edges have the page under other settings of its route, and so in another scope.
	_, mark := object.CutMark(req.Scope)
	for _, slot := range f.store.Slots(req.Key) {
		if _, other := object.CutMark(slot.Variant.Scope); other != mark {
			if c, found := f.store.At(slot); found && couldReturn(c.Copy) {
				known = append(known, slot.Variant)
			}
		}
	}
	if known != nil {
		// Not before, or requests would find neither the old copy nor the marker that follows it.
		resp.AfterNote = func() { f.announce(req.Key, known...).wait(ctx) }
	}
}

// announce queues the variants for the invalidation log, and returns the batch of the last one, or nil if the queue is full.
func (f *fetcher) announce(key object.Key, variants ...object.Variant) (last *retirementBatch) {
	for _, v := range variants {
		last = f.retirements.add(key, &v)
		if atEdge := object.EdgeScope(v.Scope); atEdge != v.Scope {
			v.Scope = atEdge
			last = f.retirements.add(key, &v)
		}
		if last == nil {
			f.store.NoteUnlogged()
		}
	}
	return last
}

// retirements sends retired keys to the invalidation log. Those that come while one batch is on its way share the next.
type retirements struct {
	invalidator purge.Invalidator
	precautions *rate.Limiter

	mu sync.Mutex
	// queue has the batches that are not sent yet, and open those of them that have room, by variant.
	queue   []*retirementBatch
	open    map[purge.Variant]*retirementBatch
	bytes   int
	sending bool
	stopped bool
	running sync.WaitGroup
}

type retirementBatch struct {
	variant purge.Variant
	keys    []string
	bytes   int
	sent    chan struct{}
}

func newRetirements(invalidator purge.Invalidator) *retirements {
	return &retirements{
		invalidator: invalidator, precautions: rate.NewLimiter(precautionRate, precautionBurst),
		open: map[purge.Variant]*retirementBatch{},
	}
}

// add returns the batch that will carry the key, or nil if the queue is full.
func (r *retirements) add(key object.Key, v *object.Variant) *retirementBatch {
	variant, size := purge.VariantOf(v), len(key)+256 // with its share of a batch
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stopped || r.bytes+size > maxRetirementQueue {
		return nil
	}
	b := r.open[variant]
	if b == nil || b.bytes+size > maxRetirementKeys {
		b = &retirementBatch{variant: variant, sent: make(chan struct{})}
		r.queue, r.open[variant] = append(r.queue, b), b
	}
	b.keys, b.bytes, r.bytes = append(b.keys, string(key)), b.bytes+size, r.bytes+size
	if !r.sending {
		r.sending = true
		r.running.Go(r.send)
	}
	return b
}

func (r *retirements) send() {
	for b := r.next(); b != nil; b = r.next() {
		if rule, err := purge.Retirement(b.variant, b.keys...); err == nil {
			// A failure is logged there. The successor has been told of the retirement in any case.
			_, _ = r.invalidator.Invalidate(context.Background(), rule, "the origin's answer")
		}
		close(b.sent)
	}
}

// next takes the oldest batch off the queue. If there is none, the sender must end.
func (r *retirements) next() *retirementBatch {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.sending = len(r.queue) > 0 && !r.stopped; !r.sending {
		return nil
	}
	b := r.queue[0]
	r.queue[0], r.queue, r.bytes = nil, r.queue[1:], r.bytes-b.bytes
	if r.open[b.variant] == b {
		delete(r.open, b.variant)
	}
	return b
}

// stop waits for the batch that is on its way, and sends no more.
func (r *retirements) stop() {
	r.mu.Lock()
	r.stopped = true
	r.mu.Unlock()
	r.running.Wait()
}

// wait returns when the batch has been sent, but after retirementWait at the latest.
func (b *retirementBatch) wait(ctx context.Context) {
	if b == nil {
		return
	}
	select {
	case <-b.sent:
	case <-time.After(retirementWait):
	case <-ctx.Done():
	}
}
