package metrics

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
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
