// Package admin serves a node's admin address: health, metrics and the API.
package admin

import (
	"fmt"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// Member is a node as GET /v1/cluster shows it.
type Member struct {
	Name string `json:"name"`
	// Role is edge, shield or both.
	Role string `json:"role"`
	// State is joining, alive, draining, left or failed.
	State  string `json:"state"`
	Self   bool   `json:"self"`
	Gossip string `json:"gossip"`
	RPC    string `json:"rpc"`
	// Share is the fraction of all keys that it owns in this node's ring.
	Share float64 `json:"ring_share"`
	// Policy is the digest of what it runs. In a settled cluster all have the same.
	Policy string `json:"policy"`
}

// Live reports whether the member has neither left nor failed.
func (m Member) Live() bool { return m.State != "left" && m.State != "failed" }

// Node is what the routes report on.
type Node interface {
	Ready() bool
	Members() []Member
}

// Routes returns the first of the routes, for Private to serve. Others can be added.
func Routes(node Node, metrics prometheus.Gatherer) *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("GET /healthz", Open(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })))
	mux.Handle("GET /readyz", Open(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		status, text := Readiness(node.Ready())
		w.WriteHeader(status)
		fmt.Fprintln(w, text)
	})))
	mux.Handle("GET /metrics", Open(promhttp.HandlerFor(metrics, promhttp.HandlerOpts{})))
	mux.HandleFunc("GET /v1/cluster", func(w http.ResponseWriter, _ *http.Request) {
		Reply(w, http.StatusOK, map[string][]Member{"members": node.Members()})
	})
	return mux
}

// Readiness returns the answer to a readiness check.
func Readiness(ready bool) (status int, text string) {
	if ready {
		return http.StatusOK, "ready"
	}
	return http.StatusServiceUnavailable, "not ready"
}
