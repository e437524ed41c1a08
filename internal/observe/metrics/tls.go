package metrics

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/coldframe-cache/coldframe/internal/http/certs"
)

// TLS counts handshakes with clients by their outcome, and the requests that come by HTTP/2.
type TLS struct{ Full, Resumed, Failed, Streams prometheus.Counter }

func newTLS(auto promauto.Factory, lanes *prometheus.CounterVec) TLS {
	handshakes := auto.NewCounterVec(prometheus.CounterOpts{
		Name: "coldframe_tls_handshakes_total", Help: "TLS handshakes with clients, by outcome.",
	}, []string{"outcome"})
	return TLS{
		Full: handshakes.WithLabelValues("full"), Resumed: handshakes.WithLabelValues("resumed"),
		Failed: handshakes.WithLabelValues("failed"), Streams: lanes.WithLabelValues("http2"),
	}
}

// WatchCertificates adds the expiry of the certificates that read returns.
func (m *Metrics) WatchCertificates(read func() *certs.Set) {
	m.watch(prometheus.GaugeValue, "coldframe_tls_certificate_expiry_timestamp_seconds",
		"When each certificate in use expires, in Unix time, by its file.", []string{"file"},
		func(emit Emit) {
			expiry := map[string]time.Time{} // a file may be named twice
			for c := range read().All() {
				expiry[c.Path] = c.Leaf.NotAfter
			}
			for file, at := range expiry {
				emit(float64(at.Unix()), file)
			}
		})
}
