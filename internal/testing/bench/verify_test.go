package main

import (
	"cmp"
	"net/http"
	"net/http/httptest"
	"sync"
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
	var seen sync.Map
	// Each cache is sound until the load has run.
	for want, afterLoad := range map[string]http.HandlerFunc{
		"":                     answer(200, "the body"),
		"not the origin's":     answer(200, "the bodY"),
		"status 302":           answer(302, "the body"),
		"4 reached the origin": o.ServeHTTP,
		"the 5 bytes": func(w http.ResponseWriter, r *http.Request) {
			_, again := seen.LoadOrStore(r.RemoteAddr, true)
			answer(200, map[bool]string{false: "the body", true: "again"}[again])(w, r)
		},
		"the 4 bytes": func(w http.ResponseWriter, r *http.Request) {
			answer(200, cmp.Or(r.Header.Get("Accept-Encoding"), "the body"))(w, r)
		},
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
