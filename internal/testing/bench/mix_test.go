package main

import (
	"strings"
	"testing"
)

func TestTheMixIsAsStated(t *testing.T) {
	for kind, percent := range map[string]int{"h": 80, "p": 15, "m": 5} {
		if got := 100 * strings.Count(mixOrder, kind) / len(mixOrder); got != percent {
			t.Errorf("%d%% are %q, want %d%%", got, kind, percent)
		}
	}
	total := 0
	for _, kib := range mixKiB {
		total += kib
	}
	if mean := total / len(mixKiB) << 10; mean != meanFile {
		t.Errorf("the mean is %d, want %d", mean, meanFile)
	}
}

func TestWrongSharesFailTheRound(t *testing.T) {
	w := workload{connections: 16}
	wantError(t, w.checkShares(20_000, 2990, 1010), "")
	wantError(t, w.checkShares(20_000, 2900, 1000), "2900 passes")
	wantError(t, w.checkShares(20_000, 3000, 900), "900 misses")
	wantError(t, w.checkShares(20_000, 3000, 1100), "1100 misses")
}
