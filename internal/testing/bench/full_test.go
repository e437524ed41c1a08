package main

import (
	"io"
	"slices"
	"testing"
)

func TestAZipfTraceRepeatsAndIsSkewed(t *testing.T) {
	trace := zipfTrace(1, 3, 11_000, 1)
	if !slices.Equal(trace, zipfTrace(1, 3, 11_000, 1)) {
		t.Error("one seed has given two traces")
	}
	var counts [3]int
	for _, page := range trace {
		counts[page]++
	}
	for page, want := range []int{6000, 3000, 2000} {
		if counts[page] < want-200 || counts[page] > want+200 {
			t.Errorf("page %d is asked for %d times, want about %d", page, counts[page], want)
		}
	}
}

func TestFullRefusesWhatItCannotMeasure(t *testing.T) {
	for _, flag := range []string{"-page=0", "-shield-memory=1", "-edge-memory=1", "-requests=0", "-skew=0", "-skew=NaN"} {
		if _, err := parseOptions([]string{"full", flag}, io.Discard); err == nil {
			t.Errorf("%s is accepted", flag)
		}
	}
}
