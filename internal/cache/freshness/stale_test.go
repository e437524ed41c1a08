package freshness

import (
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestDecide(t *testing.T) {
	c := &object.Copy{Life: object.Lifetime{TTL: 60 * sec, Grace: 10 * sec, Keep: 30 * sec, Validator: day}}
	capped := defaults
	capped.HealthyGrace = 0
	waiting, due := *c, *c
	waiting.Failures = 1
	waiting.SetRetry(object.Instant(day), 0)
	due.Failures = 1

	// The first and the last age of each column.
	columns := [4][2]time.Duration{{0, 60*sec - 1}, {60 * sec, 70*sec - 1}, {70 * sec, 100*sec - 1}, {100 * sec, day}}
	for _, row := range []struct {
		origin string
		rules  Rules
		copy   *object.Copy
		sick   bool
		want   [4]Decision // fresh, in grace, in keep, no usable copy
	}{
		// An erroring or down origin looks healthy until the fetch fails: FetchOrStale is "wait, then stale".
		{"healthy, erroring or down", defaults, c, false, [4]Decision{Serve, ServeAndRefresh, FetchOrStale, Fetch}},
		{"sick", defaults, c, true, [4]Decision{Serve, ServeStale, ServeStale, Refuse}},
		{"healthy, grace capped", capped, c, false, [4]Decision{Serve, FetchOrStale, FetchOrStale, Fetch}},
		{"sick, grace capped", capped, c, true, [4]Decision{Serve, ServeStale, ServeStale, Refuse}},
		{"failed, in the delay", capped, &waiting, false, [4]Decision{Serve, ServeStale, ServeStale, Fetch}},
		{"failed, retry due", capped, &due, false, [4]Decision{Serve, ServeAndRefresh, ServeAndRefresh, Fetch}},
		{"sick, retry due", capped, &due, true, [4]Decision{Serve, ServeStale, ServeStale, Refuse}},
		{"healthy, no copy", defaults, nil, false, [4]Decision{Fetch, Fetch, Fetch, Fetch}},
		{"sick, no copy", defaults, nil, true, [4]Decision{Refuse, Refuse, Refuse, Refuse}},
	} {
		for i, ages := range columns {
			for _, age := range ages {
				if got := row.rules.Decide(row.copy, row.sick, object.Instant(age)); got != row.want[i] {
					t.Errorf("%s, age %v: decision %d, want %d", row.origin, age, got, row.want[i])
				}
			}
		}
	}
}

func TestRetryDelays(t *testing.T) {
	c := &object.Copy{}
	for i := range 300 { // further than the count can go
		want := []time.Duration{2 * sec, 4 * sec, 8 * sec}[min(i, 2)]
		shortest := defaults.Revive(c, 0, 1).RetryAt().Sub(0)
		if c = defaults.Revive(c, 0, 0); c.RetryAt().Sub(0) != want || shortest != want*3/4 {
			t.Fatalf("failure %d: from %v to %v, want up to a quarter under %v", i+1, shortest, c.RetryAt().Sub(0), want)
		}
	}
}

func TestClientsMaxAge(t *testing.T) {
	const unlimited = -1
	for request, want := range map[string]time.Duration{
		"":                         unlimited,
		cc + "max-age=5":           5 * sec,
		cc + "max-age=5, no-cache": 0,
		"Pragma: no-cache":         0,
		"Pragma: no-cache|" + cc + "no-transform": unlimited,
	} {
		if got, limited := MaxAge(header(request)); limited != (want != unlimited) || limited && got != want {
			t.Errorf("%s: %v, %v; want %v", request, got, limited, want)
		}
	}
}
