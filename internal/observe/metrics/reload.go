package metrics

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// Reloads counts what becomes of changes to a node's configuration.
type Reloads struct {
	Applied, Failed, Mismatches prometheus.Counter
	Behind                      prometheus.Gauge
}

// NewReloads adds the metrics of reloads.
func (m *Metrics) NewReloads() Reloads {
	auto := promauto.With(m.Registry)
	reloads := auto.NewCounterVec(prometheus.CounterOpts{
		Name: "coldframe_reloads_total", Help: "Reloads, by whether they were applied or failed.",
	}, []string{"outcome"})
	return Reloads{
		Applied: reloads.WithLabelValues("applied"), Failed: reloads.WithLabelValues("failed"),
		Behind: auto.NewGauge(prometheus.GaugeOpts{
			Name: "coldframe_last_reload_failed", Help: "1 if the last reload failed, so that the node runs other than its files say.",
		}),
		Mismatches: auto.NewCounter(prometheus.CounterOpts{
			Name: "coldframe_policy_mismatches_total", Help: "Requests from an edge that has other settings for the route, or a policy that this shield cannot run. The edge does not store what is fetched for them.",
		}),
	}
}
