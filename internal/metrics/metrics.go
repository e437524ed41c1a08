// Package metrics declares every metric of a node, once.
package metrics

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/panics"
	"github.com/coldframe-cache/coldframe/internal/store"
)

// Outcomes counts one tier's answers.
type Outcomes [object.Outcomes]prometheus.Counter

// Metrics are one node's. Labels are resolved here, so counting is one atomic add.
type Metrics struct {
	Registry *prometheus.Registry

	Connections           prometheus.Gauge
	FastLane, GeneralLane prometheus.Counter
	Refusals, Shed        *prometheus.CounterVec

	Edge, Shield Outcomes
	Failovers    prometheus.Counter
	Resumes      prometheus.Counter

	// OriginResponses is indexed by the status's first digit less one.
	OriginResponses [5]prometheus.Counter
	OriginFailures  *prometheus.CounterVec
	Revivals        prometheus.Counter

	Invalidations *prometheus.CounterVec
	Drops         prometheus.Counter

	VCL VCL
	TLS TLS
}

// New returns a node's metrics, all at zero.
func New() *Metrics {
	m := &Metrics{Registry: prometheus.NewRegistry()}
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
	m.Shed = counters("coldframe_client_shed_total", "Requests refused and connections closed for want of room, by what went.", "what")

	answers := counters("coldframe_requests_total", "Requests answered, by tier and outcome.", "tier", "outcome")
	for outcome := range object.Outcomes {
		m.Edge[outcome] = answers.WithLabelValues("edge", outcome.String())
		m.Shield[outcome] = answers.WithLabelValues("shield", outcome.String())
	}
	m.Failovers = counters("coldframe_shield_failovers_total", "Calls that a shield did not answer.").WithLabelValues()
	m.Resumes = counters("coldframe_body_resumes_total", "Interrupted bodies that the edge asked for again.").WithLabelValues()

	responses := counters("coldframe_origin_responses_total", "Responses from origins, by class of status.", "class")
	for i, class := range []string{"1xx", "2xx", "3xx", "4xx", "5xx"} {
		m.OriginResponses[i] = responses.WithLabelValues(class)
	}
	m.OriginFailures = counters("coldframe_origin_failures_total", "Fetches that got no valid response, by kind of failure.", "kind")
	m.Revivals = counters("coldframe_revivals_total", "Copies revived after a failed fetch.").WithLabelValues()

	m.Invalidations = counters("coldframe_invalidations_total", "Invalidations asked of this node, by kind and outcome.", "kind", "outcome")
	m.Drops = counters("coldframe_cache_drops_total", "Times that the node dropped every copy, having missed invalidations.").WithLabelValues()
	m.watch(prometheus.CounterValue, "coldframe_panics_total", "Bugs that cost a request, and that the process survived.", nil,
		func(emit Emit) { emit(float64(panics.Count())) })
	return m
}

// Emit reports one value of a metric that is read when it is scraped.
type Emit func(value float64, labels ...string)

// WatchStore adds the store's metrics.
func (m *Metrics) WatchStore(s *store.Store) {
	m.watchMemory(s)
	m.watch(prometheus.GaugeValue, "coldframe_store_copies", "Copies and markers in the store.", nil,
		func(emit Emit) { emit(float64(s.Stats().Copies)) })
	m.watch(prometheus.GaugeValue, "coldframe_store_bytes", "Memory taken by copies and by bodies under way.", []string{"use"},
		func(emit Emit) {
			stats := s.Stats()
			emit(float64(stats.Bytes), "copies")
			emit(float64(stats.Growing), "growing")
		})
	m.watch(prometheus.GaugeValue, "coldframe_store_budget_bytes", "The value of --memory.", nil,
		func(emit Emit) { emit(float64(s.Stats().Budget)) })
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

// WatchMembers adds the number of members, which read emits by role and state.
func (m *Metrics) WatchMembers(read func(Emit)) {
	m.watch(prometheus.GaugeValue, "coldframe_cluster_members", "Members that this node knows, by role and state.",
		[]string{"role", "state"}, read)
}

// WatchOrigins adds the health of origins, which read returns by URL.
func (m *Metrics) WatchOrigins(read func() map[string]bool) {
	m.watch(prometheus.GaugeValue, "coldframe_origin_healthy", "1 unless the origin's probes are failing.", []string{"origin"},
		func(emit Emit) {
			for origin, healthy := range read() {
				if healthy {
					emit(1, origin)
				} else {
					emit(0, origin)
				}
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
