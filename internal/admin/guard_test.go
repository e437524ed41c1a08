package admin

import (
	"bufio"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus"
)

func TestGuard(t *testing.T) {
	const (
		own     = "\nHost: 127.0.0.1:8081"
		named   = "\nHost: rebound.example:8081"
		browser = "\nConnection: keep-alive\nAccept-Encoding: gzip, deflate\nAccept-Language: en"
		rebound = named + browser
		foreign = "\nOrigin: https://other.example\nSec-Fetch-Site: cross-site"
		token   = "\nAuthorization: Bearer t"
	)
	mux := Routes(node{ready: true}, prometheus.NewRegistry())
	mux.HandleFunc("/", func(http.ResponseWriter, *http.Request) {}) // whatever is added later
	// The requests that bear a token are for a node that has one, and the others for a node that has none.
	handler := Guard(Private(mux, func(r *http.Request) string { return Bearer(r.Header.Get("Authorization")) }))

	for request, want := range map[string]int{
		"GET /new" + own:                            200,
		"GET /new\nHost: LocalHost":                 200,
		"GET /new\nHost: [::1]:8081":                200,
		"GET /new" + own + "\nSec-Fetch-Site: none": 200,
		"POST /new" + own + "\nOrigin: http://127.0.0.1:8081\nSec-Fetch-Site: same-origin": 200,

		"GET /new" + own + "\nSec-Fetch-Site: cross-site":     403,
		"GET /new" + own + "\nSec-Fetch-Site: same-site":      403, // another port of this machine
		"POST /new" + own + foreign:                           403,
		"POST /new" + own + "\nOrigin: http://127.0.0.1:3000": 403, // a browser too old for Sec-Fetch-Site
		"POST /new" + own + "\nOrigin: null":                  403,
		"OPTIONS /new" + own + foreign:                        403,
		"POST /new" + own + foreign + token:                   403,
		"GET /metrics" + own + foreign:                        403,

		"GET /" + own + "\nSec-Fetch-Site: cross-site\nSec-Fetch-Dest: document":    200,
		"GET /" + own + "\nSec-Fetch-Site: cross-site\nSec-Fetch-Dest: iframe":      403,
		"GET /new" + own + "\nSec-Fetch-Site: cross-site\nSec-Fetch-Dest: document": 403,
		"POST /" + own + foreign + "\nSec-Fetch-Dest: document":                     403,

		"GET /new" + rebound:  403,
		"HEAD /new" + rebound: 403,
		"GET /new\nHost: localhost.rebound.example" + browser:           403,
		"GET /new\nHost: 127.0.0.1.rebound.example" + browser:           403,
		"GET /healthz/../new" + rebound:                                 403,
		"POST /new" + rebound + "\nOrigin: http://rebound.example:8081": 403,
		"GET /new" + rebound + token:                                    200,
		"POST /new\nHost: api.fastly.com":                               200, // no browser posts without Origin
		"GET /healthz" + rebound:                                        200,
		"GET /readyz" + rebound:                                         200,
		"GET /metrics" + rebound:                                        200,

		"GET /new" + named + "\nUser-Agent: curl/8.5.0\nAccept: */*":            200,
		"GET /new" + named + "\nAccept-Encoding: gzip":                          200, // Go's
		"GET /new" + named + "\nUser-Agent: curl/8.5.0\nConnection: keep-alive": 403, // a script can choose the first
		"GET /new" + named + "\nAccept-Encoding: gzip, deflate":                 403, // a proxy drops Connection
		"GET /new" + named + "\nAccept-Encoding: identity\nRange: bytes=0-":     403,

		"GET /new" + own + "\nX-Forwarded-For: 127.0.0.1":   403,
		"GET /new" + own + "\nForwarded: for=x":             403,
		"GET /new" + own + "\nX-Forwarded-For: ::1" + token: 200,
	} {
		r, err := http.ReadRequest(bufio.NewReader(strings.NewReader(strings.Replace(request, "\n", " HTTP/1.1\n", 1) + "\n\n")))
		if err != nil {
			t.Fatal(err)
		}
		r.RemoteAddr = "127.0.0.1:1"
		w := httptest.NewRecorder()
		handler.ServeHTTP(w, r)
		if h := w.Header(); w.Code != want || h.Get("X-Frame-Options") != "DENY" || h.Get("Access-Control-Allow-Origin") != "" {
			t.Errorf("%q: %d %v, want %d", request, w.Code, h, want)
		}
	}
}
