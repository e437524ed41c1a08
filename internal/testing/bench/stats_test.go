package main

import (
	"math"
	"slices"
	"testing"
	"time"
)

// resultOf makes rounds of two seconds, each of which took one CPU-second.
func resultOf(s server, requests ...int64) result {
	r := result{server: s}
	for _, n := range requests {
		r.samples = append(r.samples, sample{requests: n, elapsed: 2 * time.Second, cpu: time.Second, p99: 1500 * time.Microsecond})
	}
	return r
}

func wantNear(t *testing.T, what string, got, want float64) {
	t.Helper()
	if !(math.Abs(got-want) < 1e-9) {
		t.Errorf("%s = %v, want %v", what, got, want)
	}
}

func TestMetrics(t *testing.T) {
	s := sample{requests: 100_000, elapsed: 2 * time.Second, cpu: 500 * time.Millisecond, p99: 1500 * time.Microsecond}
	wantNear(t, "perSecond", s.perSecond(), 50_000)
	wantNear(t, "perCPUSecond", s.perCPUSecond(), 200_000)
	wantNear(t, "cpuMicros", s.cpuMicros(), 5)
	wantNear(t, "p99Millis", s.p99Millis(), 1.5)
	wantNear(t, "busyPercent", s.busyPercent(), 25)
}

func TestMedian(t *testing.T) {
	wantNear(t, "one round", resultOf(server{}, 7).median(sample.perCPUSecond), 7)
	wantNear(t, "odd", resultOf(server{}, 900, 1, 5).median(sample.perCPUSecond), 5)
	wantNear(t, "even", resultOf(server{}, 900, 1, 6, 5).median(sample.perCPUSecond), 5.5)
}

func TestRatios(t *testing.T) {
	ours, peer := resultOf(server{}, 300, 100, 200), resultOf(server{}, 100, 80, 50)
	wantNear(t, "ratio", ours.ratio(peer, sample.perCPUSecond), 2.5)
	low, high := ours.ratioRange(peer, sample.perCPUSecond)
	wantNear(t, "low", low, 1.25)
	wantNear(t, "high", high, 4)
}

func TestTurnsRotate(t *testing.T) {
	for round, want := range [][]int{{0, 1, 2}, {1, 2, 0}, {2, 0, 1}, {0, 1, 2}} {
		if got := turns(round, 3); !slices.Equal(got, want) {
			t.Errorf("round %d: got %v, want %v", round, got, want)
		}
	}
}

func TestPercentile(t *testing.T) {
	for n, want := range map[int]time.Duration{1: 1, 20: 20, 100: 99, 101: 100, 2000: 1980} {
		times := make([]time.Duration, n)
		for i := range times {
			times[i] = time.Duration(n - i)
		}
		if got := p99(times); got != want {
			t.Errorf("p99 of 1 to %d: got %d, want %d", n, got, want)
		}
	}
}
