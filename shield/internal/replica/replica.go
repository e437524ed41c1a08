// Package replica keeps each of a shield's copies on the key's owner and on its
// successor, through every change of the ring.
//
// There is one mechanism. A shield offers a copy to the other shields that should
// hold it, and they ask for what they lack. It offers each copy that it stores, and
// all of them after a change of the ring. A hand-over is such a pass, waited for.
//
// A full shield takes only the copies that are hot. Reporter says how it learns which those are.
package replica

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coldframe-cache/coldframe/cluster"
	"github.com/coldframe-cache/coldframe/internal/cache"
	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/logs"
	"github.com/coldframe-cache/coldframe/internal/observe/metrics"
	"github.com/coldframe-cache/coldframe/internal/pause"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

const (
	// lookInterval is how often a shield looks for changes among the others.
	lookInterval = 100 * time.Millisecond
	// repairInterval is how often it offers everything, for the replicas that found no room or lost it.
	repairInterval = 5 * time.Minute
	// linger lets further changes gather into a batch.
	linger = 5 * time.Millisecond
)

// Members is the cluster.
type Members interface {
	Shields() []cluster.Shield
	Vouch(ctx context.Context, req *pb.Request) bool
	// HeldSince reports whether this shield has been the key's owner or successor since the instant.
	HeldSince(key object.Key, since object.Instant) bool
}

// Replicator is a shield's end of the exchange of copies.
type Replicator struct {
	pb.UnimplementedReplicaServiceServer
	sender
	cache       *cache.Cache
	members     Members
	log         *slog.Logger
	failureLine *logs.Limited

	// news is what the store has reported, and no link has been given yet.
	news *queue
	plan atomic.Pointer[plan]
	// replanned wakes keepRanked. ranked is the plan that the store last heard of, and ranking guards it.
	replanned chan struct{}
	ranking   sync.Mutex
	ranked    *plan
	// routing keeps the news in order, and apart from a change of plan.
	routing sync.Mutex

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
}

// New returns the replicator of a store that is not in use yet. Close must follow.
func New(members Members, c *cache.Cache, purges *purge.Log, m *metrics.Metrics, log *slog.Logger) *Replicator {
	r := &Replicator{
		cache: c, sender: sender{store: c.Store, purges: purges, metrics: m.NewReplication()}, members: members, log: log, replanned: make(chan struct{}, 1),
		failureLine: logs.NewLimited(log, "cannot send replicas"),
	}
	r.ctx, r.stop = context.WithCancel(context.Background())
	r.news = newQueue(r.metrics.Deferred)
	r.ranked = newPlan(nil)
	r.plan.Store(r.ranked)
	c.Store.Observe(r.news)
	return r
}

// Start follows the start of the cluster.
func (r *Replicator) Start() {
	r.running.Go(r.run)
	r.running.Go(r.keepRanked)
}

// Close ends the batches under way, and waits for them.
func (r *Replicator) Close() {
	r.routing.Lock()
	r.stop()
	r.routing.Unlock()
	r.running.Wait()
}

func (r *Replicator) run() {
	looks, repairs := time.NewTicker(lookInterval), time.NewTicker(repairInterval)
	defer looks.Stop()
	defer repairs.Stop()
	for {
		select {
		case <-r.news.added:
			// The first change goes at once: until then, its copy is on one shield only.
			r.update()
			_ = pause.For(r.ctx, linger)
		case <-looks.C:
		case <-repairs.C:
			r.plan.Load().repair()
		case <-r.ctx.Done():
			return
		}
		r.update()
	}
}

// update brings the plan up to date, and gives the news to the links that it concerns.
func (r *Replicator) update() *plan {
	r.routing.Lock()
	defer r.routing.Unlock()
	p := r.plan.Load()
	if shields := r.members.Shields(); !slices.Equal(shields, p.shields) && r.ctx.Err() == nil {
		p = r.replan(p, shields)
	}

	news := r.news.take(maxQueued)
	defer r.news.done(nil)
	for name, l := range p.links {
		l.queue.lose(news.lost)
		for slot, retirement := range news.retired {
			// Any shield may have a copy left from an earlier ring.
			if retirement.held || p.holds(name, slot.Key) {
				l.queue.Retired(slot, retirement.fetched, retirement.held)
			}
		}
		for _, slot := range news.stored {
			if p.holds(name, slot.Key) {
				l.queue.Stored(slot)
			}
		}
	}
	return p
}

// replan gives each shield that is to stay a link. A new start under an old name
// gets a new one. What the old plan sent to the wrong shield, the pass makes good.
func (r *Replicator) replan(old *plan, shields []cluster.Shield) *plan {
	p := newPlan(shields)
	for _, shield := range shields[1:] {
		name := shield.Contact.Name
		switch l := old.links[name]; {
		case shield.State == pb.State_STATE_DRAINING:
		case l != nil && l.to == shield.Contact:
			p.links[name] = l
		default:
			p.links[name] = r.newLink(shield)
			// One that was never seen joining has been away, and may not have noticed.
			p.links[name].queue.lose(losses{contact: shield.State == pb.State_STATE_ALIVE && p.self().State != pb.State_STATE_JOINING})
		}
	}
	for name, l := range old.links {
		if p.links[name] != l {
			l.stop()
		}
	}
	r.plan.Store(p)
	// A link reads the plan, so it starts only now: the first one has no shields.
	for name, l := range p.links {
		if old.links[name] != l {
			r.running.Go(l.run)
		}
	}
	if !p.sameRings(old) {
		p.repair()
		signal(r.replanned)
	}
	return p
}

// rank tells the store which copies are replicas, if that has changed. A draining
// shield owns nothing, but keeps its ranks: it hands over the most used copies first.
func (r *Replicator) rank() {
	r.ranking.Lock()
	defer r.ranking.Unlock()
	if p := r.plan.Load(); !p.sameRings(r.ranked) && p.self().State != pb.State_STATE_DRAINING {
		r.store.Rank(p.owns, func(key object.Key) bool { return p.holds(p.self().Contact.Name, key) })
		r.ranked = p
	}
}

func (r *Replicator) keepRanked() {
	for {
		select {
		case <-r.replanned:
			r.rank()
		case <-r.ctx.Done():
			return
		}
	}
}

// Backlog returns how many changes other shields have yet to be offered.
func (r *Replicator) Backlog() int {
	count := r.news.len()
	for _, l := range r.plan.Load().links {
		count += l.queue.len() + int(l.unrepaired.Load())
	}
	return count
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
