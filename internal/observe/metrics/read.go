package metrics

import (
	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"
)

// Emit reports one series of a metric that is read at each scrape.
type Emit func(value float64, labels ...string)

// Gauge adds a gauge that is read at each scrape.
func (m *Metrics) Gauge(name, help string, read func(Emit), labels ...string) {
	m.watch(prometheus.GaugeValue, name, help, read, labels)
}

// Counter adds a counter that is read at each scrape.
func (m *Metrics) Counter(name, help string, read func(Emit), labels ...string) {
	m.watch(prometheus.CounterValue, name, help, read, labels)
}

func (m *Metrics) watch(kind prometheus.ValueType, name, help string, read func(Emit), labels []string) {
	desc := prometheus.NewDesc(name, help, labels, nil)
	m.Registry.MustRegister(prometheus.CollectorFunc(func(out chan<- prometheus.Metric) {
		read(func(value float64, labels ...string) {
			out <- prometheus.MustNewConstMetric(desc, kind, value, labels...)
		})
	}))
}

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
