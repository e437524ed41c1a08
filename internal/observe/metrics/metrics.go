// Package metrics declares the metrics that a node's parts add to as they work. Those that are read from a part
// at each scrape are in node/metrics.go, so this package imports nothing that it measures.
//
// docs/metrics.md is made of the declarations. No label takes a value from a client, and every series is there from the start.
package metrics

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/coldframe-cache/coldframe/internal/object"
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
	Start(m.Refusals, "400", "405", "408", "414", "417", "431", "501", "505")
	Start(m.Shed, "request", "connection", "idle", "reader", "resets")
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
	m.OriginWait = auto.NewHistogram(prometheus.HistogramOpts{
		Name: "coldframe_origin_wait_seconds", Buckets: waits,
		Help: "Time from the start of a fetch to the head of the origin's response, or to its failure. A sick origin is not timed.",
	})
	m.Revivals = counters("coldframe_revivals_total", "Copies revived after a failed fetch.").WithLabelValues()

	m.Invalidations = counters("coldframe_invalidations_total", "Invalidations asked of this node, by kind and outcome.", "kind", "outcome")
	m.Drops = counters("coldframe_cache_drops_total", "Times that the node dropped every copy, having missed invalidations.").WithLabelValues()
	return m
}

// Start makes a series for each value of the one label. A counter that only appeared at 1 would hide that event from rate().
func Start(counters *prometheus.CounterVec, values ...string) {
	for _, value := range values {
		counters.WithLabelValues(value)
	}
}
