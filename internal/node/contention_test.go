package node

import (
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
)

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
