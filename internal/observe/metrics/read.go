package metrics

import (
	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"
)

// Total returns the value of a counter, or the sum of a vector of them.
func Total(counters prometheus.Collector) (sum uint64) {
	all := make(chan prometheus.Metric)
	go func() {
		defer close(all)
		counters.Collect(all)
	}()
	for counter := range all {
		var m dto.Metric
		_ = counter.Write(&m) // a counter's cannot fail
		sum += uint64(m.GetCounter().GetValue())
	}
	return sum
}
