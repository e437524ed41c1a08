package main

import (
	"testing"
	"time"
)

func TestTreeTimeCountsDescendantsOnly(t *testing.T) {
	table := processTable{
		10: {Comm: "bench", PPID: 1, UTime: 50_000},
		20: {Comm: "master", PPID: 10, UTime: 1, CSTime: 4000},
		21: {Comm: "worker", PPID: 20, STime: 20},
		22: {Comm: "grandchild", PPID: 21, CUTime: 300},
		30: {Comm: "wrk", PPID: 10, UTime: 70_000},
	}
	if got, want := table.treeTime(20), 43210*time.Millisecond; got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}
