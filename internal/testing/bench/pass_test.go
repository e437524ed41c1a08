package main

import (
	"bytes"
	"net/http"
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
	wantError(t, o.start(100), "")
	defer o.stop()
	c, err := dial(t.Context(), o.addr)
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	session := workload{session: unknownCookie}.cookieField()
	for _, field := range []string{session, "Accept: */*", session, "Cookie: _ga=1"} {
		status, body, err := c.exchange(request(http.MethodGet, privatePath(1), field))
		if err != nil || status != http.StatusOK || !bytes.Equal(body, o.body) {
			t.Fatalf("with %q: status %d, %d bytes, %v", field, status, len(body), err)
		}
	}
	if got := o.passes.Load(); got != 2 {
		t.Errorf("%d passes, want 2", got)
	}
}
