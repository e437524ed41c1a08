// Package admin serves a node's admin address: health, metrics and the API.
package admin

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"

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
}

// Node is what the routes report on.
type Node interface {
	Ready() bool
	Members() []Member
}

// Handler returns the routes. token, if not empty, opens the API beyond loopback.
func Handler(node Node, metrics prometheus.Gatherer, token string) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		status, text := Readiness(node.Ready())
		w.WriteHeader(status)
		fmt.Fprintln(w, text)
	})
	mux.Handle("GET /metrics", promhttp.HandlerFor(metrics, promhttp.HandlerOpts{}))
	mux.Handle("GET /v1/cluster", guard(token, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		out := json.NewEncoder(w)
		out.SetIndent("", "  ")
		_ = out.Encode(map[string][]Member{"members": node.Members()}) // the client has gone
	}))
	return mux
}

// Readiness returns the answer to a readiness check.
func Readiness(ready bool) (status int, text string) {
	if ready {
		return http.StatusOK, "ready"
	}
	return http.StatusServiceUnavailable, "not ready"
}

func guard(token string, next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		from, _ := netip.ParseAddrPort(r.RemoteAddr) // an unreadable one is not loopback
		if !from.Addr().Unmap().IsLoopback() && !IsToken(Bearer(r.Header.Get("Authorization")), token) {
			http.Error(w, "from beyond loopback this needs the token of --admin-token-file, as Authorization: Bearer", http.StatusForbidden)
			return
		}
		next(w, r)
	}
}
