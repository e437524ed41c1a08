package main

import (
	"net/http"
	"net/http/httptest"
	"testing"
)

func TestPassesMustComeFromTheOriginOnKeptConnections(t *testing.T) {
	w := workload{connections: 16, streams: 4}
	wantError(t, w.checkPasses(1000, 1040, 64), "")
	wantError(t, w.checkPasses(1000, 999, 0), "only 999 of 1000")
	wantError(t, w.checkPasses(1000, 1000, 100), "opened 100 for 1000")
}

func TestAnAnonymousFetchIsNotAPass(t *testing.T) {
	o := &origin{site: servePrivate}
	for _, cookie := range []string{"", "_ga=1", unknownCookie + "=" + sessionID} {
		r := httptest.NewRequestWithContext(t.Context(), http.MethodGet, privatePath(1), nil)
		r.Header.Set("Cookie", cookie)
		o.ServeHTTP(httptest.NewRecorder(), r)
	}
	if got := o.passes.Load(); got != 1 {
		t.Errorf("%d passes, want 1", got)
	}
}
