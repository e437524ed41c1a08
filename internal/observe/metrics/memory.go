package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/coldframe-cache/coldframe/internal/cache/store"
	"github.com/coldframe-cache/coldframe/internal/memory"
)

// watchMemory adds the books of the store's budget.
func (m *Metrics) watchMemory(s *store.Store) {
	b := s.Budget()
	m.watch(prometheus.GaugeValue, "coldframe_memory_bytes", "Memory that is charged to --memory, by what it is for.", []string{"use"},
		func(emit Emit) {
			emit(float64(s.Stats().Bytes), "copies")
			for use := range memory.Uses {
				emit(float64(b.Used(use)), use.String())
			}
		})
	m.watch(prometheus.GaugeValue, "coldframe_memory_budget_bytes", "The value of --memory.", nil,
		func(emit Emit) { emit(float64(s.Stats().Budget)) })
	m.watch(prometheus.GaugeValue, "coldframe_memory_pressure", "How near the node is to shedding fetches, which it does at 1.", nil,
		func(emit Emit) { emit(b.Pressure()) })
	m.watch(prometheus.GaugeValue, "coldframe_memory_waiting_bytes", "Memory that is held by requests and fetches that wait for a shield or an origin.", nil,
		func(emit Emit) { emit(float64(b.Waiting().Used())) })
	m.watch(prometheus.CounterValue, "coldframe_memory_refusals_total", "Charges that found no room: "+
		"growing bodies streamed without being stored; fetches, heads and requests were shed.", []string{"use"},
		func(emit Emit) {
			for _, use := range [...]memory.Use{memory.Connections, memory.Requests, memory.Fetches, memory.Heads, memory.Buffers, memory.Growing} {
				emit(float64(b.Refused(use)), use.String())
			}
		})
	m.watch(prometheus.CounterValue, "coldframe_memory_recalls_total", "Bodies taken back from slow readers.", nil,
		func(emit Emit) { emit(float64(s.Stats().Recalls)) })
}
