package main

import (
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
)

func TestVerifyHits(t *testing.T) {
	o := &origin{body: []byte("the body")}
	answer := func(status int, body string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(status)
			_, _ = w.Write([]byte(body))
		}
	}
	// Each cache is sound until the load has run.
	for want, afterLoad := range map[string]http.HandlerFunc{
		"":                     answer(200, "the body"),
		"not the origin's":     answer(200, "the bodY"),
		"status 302":           answer(302, "the body"),
		"1 reached the origin": o.ServeHTTP,
	} {
		var loaded atomic.Bool
		cache := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if loaded.Load() {
				afterLoad(w, r)
			} else {
				answer(200, "the body")(w, r)
			}
		}))
		wantError(t, o.verifyHits(t.Context(), cache.URL, func() error {
			loaded.Store(true)
			return nil
		}), want)
		cache.Close()
	}
}
