package admin

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/coldframe-cache/coldframe/cluster"
)

type node struct{ ready bool }

func (n node) Ready() bool { return n.ready }
func (node) Members() []cluster.Member {
	return []cluster.Member{{Name: "edge-0", Role: "edge", State: "alive"}}
}

func TestRoutes(t *testing.T) {
	const (
		far     = "192.0.2.1:1"
		members = `{"members":[{"name":"edge-0","role":"edge","state":"alive",`
		denied  = "--admin-token-file"
	)
	for _, tt := range []struct {
		ready                            bool
		path, from, token, authorization string
		status                           int
		body                             string
	}{
		{false, "/healthz", far, "t", "", 200, "ok"},
		{false, "/readyz", far, "t", "", 503, "notready"},
		{true, "/readyz", far, "t", "", 200, "ready"},
		{true, "/metrics", far, "t", "", 200, "probe_total0"},
		{true, "/v1/cluster", "127.0.0.1:1", "", "", 200, members},
		{true, "/v1/cluster", "127.0.0.1:1", "t", "", 403, denied},
		{true, "/v1/cluster", "[::1]:1", "t", "Bearer wrong", 403, denied},
		{true, "/v1/cluster", "127.0.0.1:1", "t", "Bearer t", 200, members},
		{true, "/v1/cluster", "[::1]:1", "", "", 200, members},
		{true, "/v1/cluster", "[::ffff:127.0.0.1]:1", "", "", 200, members},
		{true, "/v1/cluster", far, "t", "bearer t", 200, members},
		{true, "/v1/cluster", far, "t", "", 403, denied},
		{true, "/v1/cluster", far, "t", "Bearer tt", 403, denied},
		{true, "/v1/cluster", far, "t", "Basic t", 403, denied},
		{true, "/v1/cluster", far, "", "Bearer ", 403, denied}, // a token that is not set lets nobody in
		{true, "/v1/cluster", "@", "", "", 403, denied},
	} {
		metrics := prometheus.NewRegistry()
		metrics.MustRegister(prometheus.NewCounter(prometheus.CounterOpts{Name: "probe_total"}))
		r, w := httptest.NewRequest("GET", tt.path, nil), httptest.NewRecorder()
		r.RemoteAddr = tt.from
		r.Header.Set("Authorization", tt.authorization)
		r.Host = "localhost:8081"
		Private(Routes(node{tt.ready}, metrics), func(*http.Request) string { return tt.token }).ServeHTTP(w, r)
		if body := strings.Join(strings.Fields(w.Body.String()), ""); w.Code != tt.status || !strings.Contains(body, tt.body) {
			t.Errorf("%+v: %d %s", tt, w.Code, body)
		}
	}
}
