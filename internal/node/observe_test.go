package node

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/observe/accesslog"
)

func TestTheAccessLogCountsTheBodyInEveryProtocol(t *testing.T) {
	path := filepath.Join(t.TempDir(), "access.log")
	n := start(t, append(tlsFlags(t, "site.test"), "--origin", site(t), "--access-log", path)...)
	hitter(t, n, "GET /large"+browser+"\r\n", "END")()
	hitterOn(t, dialTLS(t, n), "GET /large"+browser+"\r\n", "END")()
	resp, err := http2Client(t, &balancer{node: n}).Get("https://site.test/large")
	if err != nil {
		t.Fatal(err)
	}
	_, _ = io.Copy(io.Discard, resp.Body)
	resp.Body.Close()

	for deadline := time.Now().Add(20 * time.Second); strings.Count(read(t, path), "\n") < 3 && time.Now().Before(deadline); {
		time.Sleep(5 * time.Millisecond)
	}
	var got []string
	for line := range strings.Lines(read(t, path)) {
		var r accesslog.Record
		if err := json.Unmarshal([]byte(line), &r); err != nil {
			t.Fatalf("%s: %v", line, err)
		}
		got = append(got, fmt.Sprintln(r.Scheme, r.Protocol, r.Status, r.Bytes, r.Cut))
	}
	slices.Sort(got)
	if want := "http 1.1 200 20000 false\nhttps 1.1 200 20000 false\nhttps 2.0 200 20000 false\n"; strings.Join(got, "") != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func BenchmarkLoggedHit(b *testing.B) {
	hit := hitter(b, start(b, "--origin", site(b), "--access-log", os.DevNull), "GET /small"+browser+"\r\n", "END")
	hit()
	b.ReportAllocs()
	for b.Loop() {
		hit()
	}
}

func TestWaitsAreRecordedUntilTheLastProfileEnds(t *testing.T) {
	var rates []int
	p := &recorded{setRate: func(rate int) { rates = append(rates, rate) }}
	p.add(1)
	reply := httptest.NewRecorder()
	p.ServeHTTP(reply, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/debug/pprof/mutex", http.NoBody))
	p.add(-1)
	if want := []int{1, 1, 1, 0}; reply.Code != http.StatusOK || !slices.Equal(rates, want) {
		t.Errorf("status %d and rates %v, want 200 and %v", reply.Code, rates, want)
	}
}
