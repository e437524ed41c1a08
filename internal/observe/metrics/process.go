package metrics

import (
	"runtime"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/coldframe-cache/coldframe/internal/observe/version"
)

func (m *Metrics) watchBuild() {
	build := version.String()
	m.watch(prometheus.GaugeValue, "coldframe_build_info", "Always 1. The labels say which build the node runs.", []string{"version", "go_version"},
		func(emit Emit) { emit(1, build, runtime.Version()) })
}

// WatchReady adds the node's readiness, which read returns.
func (m *Metrics) WatchReady(read func() bool) {
	m.watch(prometheus.GaugeValue, "coldframe_ready", "1 while /readyz answers 200.", nil, func(emit Emit) { emit(truth(read())) })
}

// WatchDroppedLines adds the lines that each kind of log has lost, which read returns.
func (m *Metrics) WatchDroppedLines(read func() (process, access, follow int64)) {
	m.watch(prometheus.CounterValue, "coldframe_log_dropped_total",
		"Lines lost to a slow reader or a failed write: of the node's own log, of the access log, and of those who follow requests.",
		[]string{"log"}, func(emit Emit) {
			process, access, follow := read()
			emit(float64(process), "process")
			emit(float64(access), "access")
			emit(float64(follow), "follow")
		})
}

func truth(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
