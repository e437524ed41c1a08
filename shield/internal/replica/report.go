package replica

import (
	"context"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/coldframe-cache/coldframe/cluster"
	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/cache/store"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/metrics"
	"github.com/coldframe-cache/coldframe/internal/pause"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

const (
	// reportInterval is how often a node collects its hits.
	reportInterval = 250 * time.Millisecond
	// maxReports is how many reports may wait for one shield. More are dropped, since a hot page is soon hit again.
	maxReports = 4
)

// Reporter tells shields which pages are hot. Every node has one.
//
// An edge answers the requests for the hottest pages itself, so their owner would take them for unused.
// Each node therefore reports its hits to the key's owner. The owner adds them to its own, and reports
// the resulting heat to the successor. A shield that lacks a hot copy says so, and is offered the reporter's.
type Reporter struct {
	sender
	members Members
	// replicator is nil on a pure edge, which keeps a plan of its own.
	replicator *Replicator
	edgePlan   *plan

	// taken is reused, so that a node with nobody to report to allocates nothing.
	taken []store.Hits
	// outboxes are by the shield's boot.
	outboxes map[uint64]*outbox

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
}

// outbox has the reports that wait for one shield, so that a slow one delays no other.
type outbox struct {
	reports chan report
	stop    context.CancelFunc
}

type report struct {
	*pb.ReportRequest
	plan *plan
}

// NewReporter returns a node's reporter. r is nil on a pure edge. Close must follow.
func NewReporter(members Members, s *store.Store, purges *purge.Log, m *metrics.Metrics, r *Replicator) *Reporter {
	rep := &Reporter{
		sender:  sender{store: s.Replication(), purges: purges, metrics: &m.Replication},
		members: members, replicator: r, edgePlan: newPlan(nil), outboxes: map[uint64]*outbox{},
	}
	rep.ctx, rep.stop = context.WithCancel(context.Background())
	return rep
}

// Start follows the start of the cluster.
func (r *Reporter) Start() {
	r.running.Go(func() {
		for range pause.Receive(r.ctx, time.Tick(reportInterval)) {
			r.post(r.collect())
		}
	})
}

// Close ends the reports under way, and waits for them.
func (r *Reporter) Close() {
	r.stop()
	r.running.Wait()
}

func (r *Reporter) currentPlan() *plan {
	if r.replicator != nil {
		return r.replicator.update()
	}
	shields := slices.Clone(r.members.Shields())
	shields[0].State = pb.State_STATE_DRAINING // like a draining shield, an edge is in no ring
	if !slices.Equal(shields, r.edgePlan.shields) {
		r.edgePlan = newPlan(shields)
	}
	return r.edgePlan
}

// collect takes the hits from the store, and returns a report for each shield that they concern, by name.
func (r *Reporter) collect() (p *plan, reports map[string]*pb.ReportRequest) {
	if r.taken = r.store.TakeHits(r.taken[:0]); len(r.taken) == 0 {
		return nil, nil
	}
	defer clear(r.taken) // it keeps copies alive
	p, reports = r.currentPlan(), map[string]*pb.ReportRequest{}
	if len(p.shields) == 1 {
		return p, nil
	}
	now := object.Now()
	for _, hits := range r.taken {
		to, successor := p.rings[0].Holders(string(hits.Key))
		use := &pb.Use{Slot: encodeSlot(hits.Slot), Size: hits.Size}
		if to == p.self().Contact.Name {
			to, use.Heat = successor, hits.Heat
		} else if use.Hits = hits.Count; hits.Answered {
			use.EdgeCopyAgeNanos = new(int64(now.Sub(hits.Born)))
		}
		if reports[to] == nil {
			reports[to] = new(pb.ReportRequest)
		}
		reports[to].Uses = append(reports[to].Uses, use)
	}
	return p, reports
}

// post hands each report to its shield's outbox, and closes those of shields that have gone.
func (r *Reporter) post(p *plan, reports map[string]*pb.ReportRequest) {
	if p == nil {
		return
	}
	for boot, box := range r.outboxes {
		if !p.has(&pb.Contact{Boot: boot}) {
			box.stop()
			delete(r.outboxes, boot)
		}
	}
	for _, shield := range p.shields[1:] {
		if req := reports[shield.Contact.Name]; req != nil {
			select {
			case r.outbox(shield).reports <- report{req, p}:
			default:
			}
		}
	}
}

func (r *Reporter) outbox(to cluster.Shield) *outbox {
	if box := r.outboxes[to.Contact.Boot]; box != nil {
		return box
	}
	ctx, stop := context.WithCancel(r.ctx)
	box := &outbox{make(chan report, maxReports), stop}
	r.outboxes[to.Contact.Boot] = box
	r.running.Go(func() {
		for rep := range pause.Receive(ctx, box.reports) {
			// A report is not sent again. A shield of an earlier release does not know the call, and is no worse off for that.
			if err := r.deliver(ctx, to, rep); err != nil && status.Code(err) != codes.Unimplemented {
				r.metrics.ReportsFailed.Inc()
			}
		}
	})
	return box
}

// deliver sends one report, and offers the shield the copies that it asks for.
func (r *Reporter) deliver(ctx context.Context, to cluster.Shield, rep report) error {
	client := pb.NewReplicaServiceClient(to.Conn)
	reporting, cancel := context.WithTimeout(ctx, stallTimeout)
	defer cancel()
	answer, err := client.Report(reporting, rep.ReportRequest)
	if err != nil {
		return err
	}
	r.metrics.ReportsSent.Inc()
	edgeCopies := &batch{fromEdge: true}
	for _, i := range answer.Lacking {
		if int(i) >= len(rep.Uses) {
			return errUnanswered
		}
		if use := rep.Uses[i]; use.EdgeCopyAgeNanos != nil {
			edgeCopies.repairs = append(edgeCopies.repairs, decodeSlot(use.Slot))
		} else if r.replicator != nil {
			r.replicator.unrouted.Stored(decodeSlot(use.Slot)) // in order with the shield's retirements
		}
	}
	return r.send(ctx, client, rep.plan, edgeCopies)
}

// Report implements pb.ReplicaServiceServer.
func (r *Replicator) Report(_ context.Context, req *pb.ReportRequest) (*pb.ReportResponse, error) {
	hits, now := make([]store.Hits, len(req.Uses)), object.Now()
	for i, use := range req.Uses {
		hits[i] = store.Hits{Slot: decodeSlot(use.Slot), Size: use.Size, Count: use.Hits, Heat: use.Heat}
	}
	answer := new(pb.ReportResponse)
	for _, i := range r.store.CountHits(hits) {
		if age := req.Uses[i].EdgeCopyAgeNanos; age == nil || r.neverRetired(hits[i].Key, now.Add(-time.Duration(*age))) {
			answer.Lacking = append(answer.Lacking, uint32(i))
		}
	}
	return answer, nil
}

// neverRetired reports whether this shield is sure that the key has not been retired since the instant.
// Only then does it take an edge's copy, which might otherwise bring back a page that has turned private.
func (r *Replicator) neverRetired(key object.Key, since object.Instant) bool {
	return r.members.HeldSince(key, since) && !r.store.Retirements().MayHave(key, since)
}
