package metrics

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// Replication counts what passes between a node and the shields to keep copies on those.
type Replication struct {
	Sent, Stored, Refreshed, Refused, NoRoom, Retired, Deferred prometheus.Counter
	Bytes, Failures                                             prometheus.Counter
	ReportsSent, ReportsFailed                                  prometheus.Counter
}

// NewReplication adds a node's counters.
func (m *Metrics) NewReplication() *Replication {
	auto := promauto.With(m.Registry)
	event := auto.NewCounterVec(prometheus.CounterOpts{
		Name: "coldframe_replicas_total",
		Help: "Copies sent to a shield, or deferred to a scan by a full queue. From another node: stored, refreshed without a body, " +
			"refused as outdated or invalidated, left for no_room, or retired at its request.",
	}, []string{"event"}).WithLabelValues
	reports := auto.NewCounterVec(prometheus.CounterOpts{
		Name: "coldframe_hit_reports_total", Help: "Reports that tell a shield which copies are in use: sent, or failed.",
	}, []string{"event"}).WithLabelValues
	return &Replication{
		ReportsSent: reports("sent"), ReportsFailed: reports("failed"),
		Sent: event("sent"), Deferred: event("deferred"),
		Stored: event("stored"), Refreshed: event("refreshed"), Refused: event("refused"), NoRoom: event("no_room"), Retired: event("retired"),
		Bytes: auto.NewCounter(prometheus.CounterOpts{
			Name: "coldframe_replication_sent_bytes_total", Help: "Bytes of bodies sent to other shields.",
		}),
		Failures: auto.NewCounter(prometheus.CounterOpts{
			Name: "coldframe_replication_failures_total", Help: "Batches that another shield did not take, and that are sent again.",
		}),
	}
}
