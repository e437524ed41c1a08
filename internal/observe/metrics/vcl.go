package metrics

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// VCL counts what a VCL file does.
type VCL struct {
	Failures, Synthetic, InvalidBans prometheus.Counter
	StaleDelivered, StaleRearmed     prometheus.Counter
}

func newVCL(auto promauto.Factory) VCL {
	counter := func(name, help string) prometheus.Counter {
		return auto.NewCounter(prometheus.CounterOpts{Name: name, Help: help})
	}
	return VCL{
		Failures:       counter("coldframe_vcl_failures_total", "Requests and fetches whose VCL failed."),
		Synthetic:      counter("coldframe_vcl_synth_total", "Replies made by vcl_synth."),
		InvalidBans:    counter("coldframe_vcl_invalid_bans_total", "Calls of ban() with an invalid expression."),
		StaleDelivered: counter("coldframe_fetch_stale_deliver_total", "Fetches that ended in stale.deliver(): Varnish's MAIN.fetch_stale_deliver."),
		StaleRearmed:   counter("coldframe_fetch_stale_rearm_total", "Copies that stale.revive() or stale.rearm() renewed: Varnish's MAIN.fetch_stale_rearm."),
	}
}
