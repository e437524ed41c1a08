package main

import (
	"fmt"
	"testing"
	"testing/fstest"
	"time"
)

func statLine(name string, parent int, times string) string {
	return fmt.Sprintf("99 (%s) S %d 99 99 0 -1 4194560 1000 2000 3000 4000 %s 20 0 1 0 5000 6000\n", name, parent, times)
}

func TestParseStat(t *testing.T) {
	for _, name := range []string{"nginx", "cache main", "a) R 1 (b"} {
		got, err := parseStat(statLine(name, 7, "1 20 300 4000"))
		if want := (processStat{parent: 7, cpu: 43210 * time.Millisecond}); err != nil || got != want {
			t.Errorf("%q: got %v, %v; want %v", name, got, err, want)
		}
	}
	for _, line := range []string{"", "99 (cut) S 7 99", statLine("nginx", 7, "1 x 3 4")} {
		if got, err := parseStat(line); err == nil {
			t.Errorf("%q: got %v, want an error", line, got)
		}
	}
}

func TestTreeTimeCountsDescendantsOnly(t *testing.T) {
	table, err := readProcessTable(fstest.MapFS{
		"10/stat":   {Data: []byte(statLine("bench", 1, "5000 0 0 0"))},
		"20/stat":   {Data: []byte(statLine("master", 10, "1 0 0 0"))},
		"21/stat":   {Data: []byte(statLine("worker", 20, "0 20 0 0"))},
		"22/stat":   {Data: []byte(statLine("grandchild", 21, "300 0 0 0"))},
		"30/stat":   {Data: []byte(statLine("wrk", 10, "7000 0 0 0"))},
		"40/exited": {},
		"meminfo":   {},
	})
	if err != nil {
		t.Fatal(err)
	}
	if got, want := table.treeTime(20), 3210*time.Millisecond; got != want {
		t.Errorf("got %v, want %v", got, want)
	}
}
