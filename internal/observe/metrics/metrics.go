// Package metrics declares every metric of a node, once. docs/metrics.md is made of the
// declarations. No label takes a value from a client, and every series is there from the start.
package metrics

import (
	"maps"
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/cache/store"
	"github.com/coldframe-cache/coldframe/internal/http/origin"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/panics"
)

// waits are the buckets for a wait, in seconds: from a hit on a shield to the timeouts.
var waits = []float64{.001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30, 60}

// Outcomes counts one tier's answers.
type Outcomes [object.Outcomes]prometheus.Counter

// Metrics are one node's. Labels are resolved here, so counting is one atomic add.
type Metrics struct {
	Registry *prometheus.Registry

	Connections           prometheus.Gauge
	FastLane, GeneralLane prometheus.Counter
	Refusals, Shed        *prometheus.CounterVec
	Replies               *Replies
	ClientWait            prometheus.Histogram

	Edge, Shield Outcomes
	Failovers    prometheus.Counter
	Resumes      prometheus.Counter

	// OriginResponses is indexed by Class.
	OriginResponses [len(classes)]prometheus.Counter
	OriginFailures  *prometheus.CounterVec
	OriginWait      prometheus.Histogram
	Revivals        prometheus.Counter

	Invalidations *prometheus.CounterVec
	Drops         prometheus.Counter

	VCL VCL
	TLS TLS
}

// New returns a node's metrics, all at zero.
func New() *Metrics {
	m := &Metrics{Registry: prometheus.NewRegistry(), Replies: new(Replies)}
	m.Registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	auto := promauto.With(m.Registry)
	m.VCL = newVCL(auto)
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		return auto.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}

	m.Connections = auto.NewGauge(prometheus.GaugeOpts{Name: "coldframe_client_connections", Help: "Open client connections."})
	lanes := counters("coldframe_client_requests_total", "Client requests, by the lane that read them.", "lane")
	m.TLS = newTLS(auto, lanes)
	m.FastLane, m.GeneralLane = lanes.WithLabelValues("fast"), lanes.WithLabelValues("general")
	m.Refusals = counters("coldframe_client_refusals_total", "Malformed or oversized requests, by the status they got.", "status")
	m.Shed = counters("coldframe_client_shed_total", "What went for want of room: a request or a connection got a 503; "+
		"an idle connection, a slow reader or an HTTP/2 client that resets too many streams was closed.", "what")
	start(m.Refusals, "400", "405", "408", "414", "417", "431", "501", "505")
	start(m.Shed, "request", "connection", "idle", "reader", "resets")
	m.watchReplies()
	m.ClientWait = auto.NewHistogram(prometheus.HistogramOpts{
		Name: "coldframe_client_wait_seconds", Buckets: waits,
		Help: "Time from a request's arrival to the head of its reply, if it had to wait. Hits at the edge are not timed.",
	})

	answers := counters("coldframe_requests_total", "Requests answered, by tier and outcome.", "tier", "outcome")
	for outcome := range object.Outcomes {
		m.Edge[outcome] = answers.WithLabelValues("edge", outcome.String())
		m.Shield[outcome] = answers.WithLabelValues("shield", outcome.String())
	}
	m.Failovers = counters("coldframe_shield_failovers_total", "Calls that a shield did not answer.").WithLabelValues()
	m.Resumes = counters("coldframe_body_resumes_total", "Interrupted bodies that the edge asked for again.").WithLabelValues()

	responses := counters("coldframe_origin_responses_total", "Responses from origins, by class of status.", "class")
	for i, class := range classes {
		m.OriginResponses[i] = responses.WithLabelValues(class)
	}
	m.OriginFailures = counters("coldframe_origin_failures_total", "Fetches that got no valid response, by kind of failure.", "kind")
	start(m.OriginFailures, slices.Collect(maps.Values(origin.Labels))...)
	m.OriginWait = auto.NewHistogram(prometheus.HistogramOpts{
		Name: "coldframe_origin_wait_seconds", Buckets: waits,
		Help: "Time from the start of a fetch to the head of the origin's response, or to its failure. A sick origin is not timed.",
	})
	m.Revivals = counters("coldframe_revivals_total", "Copies revived after a failed fetch.").WithLabelValues()

	m.Invalidations = counters("coldframe_invalidations_total", "Invalidations asked of this node, by kind and outcome.", "kind", "outcome")
	for kind := range purge.KindAll + 1 {
		start(m.Invalidations.MustCurryWith(prometheus.Labels{"kind": kind.String()}), "confirmed", "unconfirmed", "failed")
	}
	m.Drops = counters("coldframe_cache_drops_total", "Times that the node dropped every copy, having missed invalidations.").WithLabelValues()
	m.watch(prometheus.CounterValue, "coldframe_panics_total", "Bugs that cost a request, and that the process survived. The log has the stack.", nil,
		func(emit Emit) { emit(float64(panics.Count())) })
	m.watchBuild()
	return m
}

// start makes a series for each value of the one label. A counter that only appeared at 1 would hide that event from rate().
func start(counters *prometheus.CounterVec, values ...string) {
	for _, value := range values {
		counters.WithLabelValues(value)
	}
}

// Emit reports one value of a metric that is read when it is scraped.
type Emit func(value float64, labels ...string)

// WatchStore adds the store's metrics.
func (m *Metrics) WatchStore(s *store.Store) {
	m.watchMemory(s)
	m.watch(prometheus.GaugeValue, "coldframe_store_copies", "Copies and markers in the store.", nil,
		func(emit Emit) { emit(float64(s.Stats().Copies)) })
	m.watch(prometheus.GaugeValue, "coldframe_bans_pending", "Bans that have not been swept yet.", nil,
		func(emit Emit) { emit(float64(s.Stats().PendingBans)) })
	m.watch(prometheus.CounterValue, "coldframe_store_evictions_total", "Copies evicted to make room.", nil,
		func(emit Emit) { emit(float64(s.Stats().Evictions)) })
}

// WatchLog adds the number of entries that the node has applied, which read returns.
func (m *Metrics) WatchLog(read func() float64) {
	m.watch(prometheus.CounterValue, "coldframe_invalidations_applied_total", "Invalidations that this node has applied.", nil,
		func(emit Emit) { emit(read()) })
}

// WatchMembers adds the number of members. read emits 1 for each, with its role and state.
func (m *Metrics) WatchMembers(read func(Emit)) {
	m.watch(prometheus.GaugeValue, "coldframe_cluster_members", "Members that this node knows, by role and state.",
		[]string{"role", "state"}, func(emit Emit) {
			counts := map[[2]string]float64{}
			read(func(n float64, labels ...string) { counts[[2]string(labels)] += n })
			for _, role := range [...]string{"edge", "shield", "both"} {
				for _, state := range [...]string{"joining", "alive", "draining", "left", "failed"} {
					emit(counts[[2]string{role, state}], role, state)
				}
			}
		})
}

// WatchOrigins adds the health of origins, which read returns by name.
func (m *Metrics) WatchOrigins(read func() map[string]bool) {
	m.watch(prometheus.GaugeValue, "coldframe_origin_healthy", "1 unless the origin is sick, by its probes or an override.", []string{"origin"},
		func(emit Emit) {
			for name, healthy := range read() {
				emit(truth(healthy), name)
			}
		})
}

func (m *Metrics) watch(kind prometheus.ValueType, name, help string, labels []string, read func(Emit)) {
	desc := prometheus.NewDesc(name, help, labels, nil)
	m.Registry.MustRegister(prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		read(func(value float64, labels ...string) {
			out <- prometheus.MustNewConstMetric(desc, kind, value, labels...)
		})
	}))
}
