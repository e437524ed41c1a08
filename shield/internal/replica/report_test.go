package replica

import (
	"context"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	dto "github.com/prometheus/client_model/go"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/coldframe-cache/coldframe/cluster"
	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/cache/store"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/metrics"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// newEdge returns the reporter of a pure edge that knows the shield and its peer. It has not been started.
func newEdge(t *testing.T, of *shield) *Reporter {
	members := new(shield)
	self := cluster.Shield{Contact: &pb.Contact{Name: "edge", Boot: 9}, State: pb.State_STATE_ALIVE}
	members.shields.Store(new(slices.Concat([]cluster.Shield{self}, of.Shields())))
	copies := store.New(memory.NewBudget(64<<20), 8<<20).ForEdge()
	log := purge.NewLog(func(e *purge.Entry) purge.Count { return copies.Invalidate(e, func(object.Key) bool { return false }) })
	r := NewReporter(members, copies, log, metrics.New(), nil)
	t.Cleanup(r.Close)
	return r
}

func (s *shield) reporter() *Reporter {
	return NewReporter(s, s.store.Store, s.purges, metrics.New(), s.Replicator)
}

func hit(s store.Replication, key object.Key, times int) {
	for range times {
		s.Get(&object.Request{Caching: object.Caching{Key: key}}, object.Content)
	}
}

// reportNow does one interval's work, and waits for it.
func reportNow(t *testing.T, r *Reporter) {
	t.Helper()
	p, reports := r.collect()
	for _, to := range p.shields[1:] {
		if req := reports[to.Contact.Name]; req != nil {
			if err := r.deliver(t.Context(), to, report{req, p}); err != nil {
				t.Fatal(err)
			}
		}
	}
}

func TestAFullSuccessorTakesAReplicaOnceItIsHotAtAnEdge(t *testing.T) {
	a, b := newPair(t)
	body := strings.Repeat("x", 1<<20)
	for _, key := range ownedBy(b, 70) {
		b.put(page(key, body))
	}
	b.Flush(t.Context())
	key := ownedBy(a, 1)[0]
	c := page(key, body)
	a.put(c)
	if a.Flush(t.Context()); b.get(key) != nil {
		t.Fatal("the successor has had room for a cold replica")
	}

	edge := newEdge(t, a)
	edge.store.Put(&object.Request{Caching: object.Caching{Key: key}}, c)
	hit(edge.store, key, 20)
	reportNow(t, edge)
	reportNow(t, a.reporter())
	a.Flush(t.Context())
	if stored, found := b.store.At(store.SlotOf(c)); !found || stored.Answered || stored.Heat < 20 {
		t.Errorf("the successor has the owner's copy: %t, with a heat of %v", found && !stored.Answered, stored.Heat)
	}
}

func TestAnEdgeGivesBackAHotPage(t *testing.T) {
	purgeAll := func(s *shield, _ object.Key) { s.purges.Apply(purge.ID{Recorder: 7, Sequence: 1}, purge.All) }
	for name, test := range map[string]struct {
		// before and meanwhile happen to the owner before the report, and while the body is on its way.
		before, meanwhile func(*shield, object.Key)
		stale, want       bool
	}{
		"that the shields have lost":      {want: true},
		"but not a stale answer":          {stale: true},
		"nor one that has been purged":    {before: purgeAll},
		"nor one that is being purged":    {meanwhile: purgeAll},
		"nor one that has been retired":   {before: (*shield).retire},
		"nor one that is being retired":   {meanwhile: func(s *shield, key object.Key) { s.store.Retirements().Note(key) }},
		"nor to a shield that cannot say": {before: func(s *shield, _ object.Key) { s.newcomer.Store(true) }},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := newPair(t)
			edge, key := newEdge(t, a), ownedBy(a, 1)[0]
			c := page(key, "page")
			if c.Life.Born = object.Now(); test.stale {
				c.SetServeUntil(object.Now().Add(object.MicroTTL))
			}
			edge.store.Put(&object.Request{Caching: object.Caching{Key: key}}, c)
			hit(edge.store, key, 20)
			if test.before != nil {
				test.before(a, key)
			}
			if test.meanwhile != nil {
				a.before(isLastPiece, func() { test.meanwhile(a, key) })
			}
			reportNow(t, edge)
			a.Flush(t.Context())
			if onOwner, onSuccessor := a.get(key) != nil, b.get(key) != nil; onOwner != test.want || onSuccessor != test.want {
				t.Errorf("on the owner: %t, on the successor: %t; want %t", onOwner, onSuccessor, test.want)
			}
		})
	}
}

// unanswered is a shield's connection on which each report waits to be given its outcome.
type unanswered struct {
	grpc.ClientConnInterface
	outcomes chan error
}

func (u unanswered) Invoke(ctx context.Context, _ string, _, _ any, _ ...grpc.CallOption) error {
	select {
	case err := <-u.outcomes:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func TestReportsToASilentOrOldShieldAreDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		conn, members := unanswered{outcomes: make(chan error)}, new(shield)
		members.shields.Store(&[]cluster.Shield{{Contact: &pb.Contact{Name: "shield", Boot: 1}, State: pb.State_STATE_ALIVE, Conn: conn}})
		edge := newEdge(t, members)
		edge.store.Put(&object.Request{Caching: object.Caching{Key: key}}, page(key, "page"))
		for range 3 * maxReports {
			hit(edge.store, key, 1)
			edge.post(edge.collect())
			synctest.Wait()
		}
		if waiting := len(edge.outboxes[1].reports); waiting != maxReports {
			t.Fatalf("%d reports wait, want %d", waiting, maxReports)
		}
		conn.outcomes <- status.Error(codes.Unavailable, "gone")
		for range maxReports {
			conn.outcomes <- status.Error(codes.Unimplemented, "an earlier release")
		}
		synctest.Wait()
		var failed dto.Metric
		if err := edge.metrics.ReportsFailed.Write(&failed); err != nil || failed.Counter.GetValue() != 1 {
			t.Errorf("%v reports count as failed, want 1; error %v", failed.Counter.GetValue(), err)
		}
	})
}

// A node in role both, or a shield that has served a fail-over, has hits on keys that it does not own.
func TestASuccessorReportsToTheOwner(t *testing.T) {
	a, b := newPair(t)
	c := page(ownedBy(a, 1)[0], "page")
	a.put(c)
	a.Flush(t.Context())
	hit(b.store, c.Key, 20)
	reportNow(t, b.reporter())
	reportNow(t, a.reporter())
	for name, s := range map[string]*shield{"owner": a, "successor": b} {
		if stored, _ := s.store.At(store.SlotOf(c)); stored.Heat < 17 || stored.Heat > 21 {
			t.Errorf("the %s has a heat of %v after one fetch and 20 hits", name, stored.Heat)
		}
	}
}
