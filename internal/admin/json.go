package admin

import (
	"encoding/json"
	"net/http"
)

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
