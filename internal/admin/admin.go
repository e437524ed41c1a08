// Package admin serves a node's admin address: health, metrics and the API.
package admin

import (
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/coldframe-cache/coldframe/cluster"
)

// Node is what the routes report on.
type Node interface {
	Ready() bool
	Members() []cluster.Member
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
		Reply(w, http.StatusOK, map[string][]cluster.Member{"members": node.Members()})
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

// Problem is the body of every refusal and failure.
type Problem struct {
	// Status is "error", as in the replies to invalidations.
	Status string `json:"status"`
	Error  string `json:"error"`
}

// Reply answers with the body as JSON.
func Reply(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	out := json.NewEncoder(w)
	out.SetIndent("", "  ")
	out.SetEscapeHTML(false) // URLs and bans have & in them
	_ = out.Encode(body)     // the client has gone
}

// Fail answers with a Problem.
func Fail(w http.ResponseWriter, status int, cause error) {
	Reply(w, status, Problem{"error", cause.Error()})
}
