package e2e

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

const (
	mebibyte = 1 << 20
	// A process is judged if it has given so many samples, one a second, since its store filled.
	minSamples    = 30
	reportColumns = 10
)

// watch is what the nodes held, over the time of a soak.
type watch struct {
	began time.Time
	// budget is --memory.
	budget float64

	mu      sync.Mutex
	samples map[string][]sample
}

type sample struct {
	at time.Duration
	usage
}

// gauge is one thing that is watched. It may grow by the share and the amount, or by any if both are 0.
type gauge struct {
	name          string
	of            func(usage) float64
	share, amount float64
}

var gauges = []gauge{
	{"resident MiB", func(u usage) float64 { return u.resident / mebibyte }, 0.15, 4},
	// The runtime's limit keeps resident memory level over a small leak, but not the heap.
	// That has room here for the log of invalidations, which grows for an hour.
	{"heap MiB", func(u usage) float64 { return u.heap / mebibyte }, 0.25, 8},
	{"stored MiB", func(u usage) float64 { return u.stored / mebibyte }, 0, 0},
	{"goroutines", func(u usage) float64 { return u.goroutines }, 0, 3 * spareGoroutines},
	{"descriptors", func(u usage) float64 { return u.descriptors }, 0, 3 * spareDescriptors},
}

// floor is the gauge's least value. A leak raises that, and a burst does not.
func (g gauge) floor(samples []sample) float64 {
	least := math.Inf(1)
	for _, s := range samples {
		least = min(least, g.of(s.usage))
	}
	return least
}

func (w *watch) keepSampling(ctx context.Context, node, admin string) {
	for tick := time.Tick(time.Second); ; {
		select {
		case <-tick:
		case <-ctx.Done():
			return
		}
		if u, err := usageAt(admin); err == nil { // a fault may have the node
			w.mu.Lock()
			w.samples[node] = append(w.samples[node], sample{time.Since(w.began), u})
			w.mu.Unlock()
		}
	}
}

// judge prints each gauge's floor in each tenth of the time, and fails if one has grown or memory is over its bound.
func (w *watch) judge(logf func(string, ...any)) (err error) {
	column, judged := time.Since(w.began)/reportColumns+1, false
	logf("the least of each %v:", column.Round(time.Second))
	for _, node := range slices.Sorted(maps.Keys(w.samples)) {
		var columns [reportColumns][]sample
		var peak float64
		lives := map[float64][]sample{}
		for _, s := range w.samples[node] {
			columns[s.at/column], peak = append(columns[s.at/column], s), max(peak, s.resident)
			if lives[s.started] != nil || s.stored > w.budget/2 {
				lives[s.started] = append(lives[s.started], s)
				judged = judged || len(lives[s.started]) >= minSamples
			}
		}
		logf("%s: at most %.0f MiB resident", node, peak/mebibyte)
		if bound := 1.25*w.budget + 64*mebibyte; peak > bound && !raceEnabled() {
			err = errors.Join(err, fmt.Errorf("%s was over its bound of %.0f MiB", node, bound/mebibyte))
		}
		for _, g := range gauges {
			var row strings.Builder
			for _, samples := range columns {
				fmt.Fprintf(&row, "%6.0f", g.floor(samples))
			}
			logf("    %-13s%s", g.name, strings.ReplaceAll(row.String(), "+Inf", "   -"))
			for _, life := range lives {
				if growth := g.growth(life); growth != nil {
					err = errors.Join(err, fmt.Errorf("%s: %w", node, growth))
				}
			}
		}
	}
	if !judged {
		err = errors.Join(err, errors.New("no store was full for long enough to show a leak; soak for longer"))
	}
	return err
}

// growth compares the last third of a process's life with the one before. In the first, it settles.
func (g gauge) growth(life []sample) error {
	if len(life) < minSamples || g.amount == 0 {
		return nil
	}
	third := len(life) / 3
	if before, after := g.floor(life[third:2*third]), g.floor(life[2*third:]); after > before*(1+g.share)+g.amount {
		return fmt.Errorf("%s grew from %.0f to %.0f", g.name, before, after)
	}
	return nil
}

func TestTheSoakTellsALeakFromABurst(t *testing.T) {
	for name, c := range map[string]struct {
		at    func(second float64) usage
		leaks bool
	}{
		"a store that fills":   {func(s float64) usage { return usage{resident: min(s, 70) * mebibyte} }, false},
		"bursts that grow":     {func(s float64) usage { return usage{goroutines: 100 + s*math.Mod(s, 2)} }, false},
		"leaking memory":       {func(s float64) usage { return usage{resident: (40 + s/10) * mebibyte} }, true},
		"a leak under a limit": {func(s float64) usage { return usage{resident: 80 * mebibyte, heap: (20 + s/5) * mebibyte} }, true},
		"leaking goroutines":   {func(s float64) usage { return usage{goroutines: 100 + s/5} }, true},
		"leaking descriptors":  {func(s float64) usage { return usage{descriptors: 20 + s/10} }, true},
	} {
		var life []sample
		for second := range 600 {
			life = append(life, sample{usage: c.at(float64(second))})
		}
		if found := slices.ContainsFunc(gauges, func(g gauge) bool { return g.growth(life) != nil }); found != c.leaks {
			t.Errorf("%s: found a leak: %t", name, found)
		}
	}
}
