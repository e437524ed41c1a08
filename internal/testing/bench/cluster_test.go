package main

import "testing"

func TestParseMetric(t *testing.T) {
	const text = "# HELP copies Copies.\ncopies_total 7\ncopies 1e+06\n"
	if got, err := parseMetric(text, "copies"); err != nil || got != 1_000_000 {
		t.Errorf("got %d, %v; want 1000000", got, err)
	}
	_, err := parseMetric(text, "bans")
	wantError(t, err, "has no bans")
}
