package main

import (
	"strings"
	"testing"
)

// wantError checks that err holds text, or is nil if text is empty.
func wantError(t *testing.T, err error, text string) {
	t.Helper()
	switch {
	case text == "" && err != nil:
		t.Errorf("unexpected error: %v", err)
	case text != "" && (err == nil || !strings.Contains(err.Error(), text)):
		t.Errorf("got error %v, want one with %q", err, text)
	}
}

func TestParseWrk(t *testing.T) {
	got, err := parseWrk(`Running 1s test @ http://127.0.0.1:8080/
  1 threads and 64 connections
Requests/sec:  65233.10
summary {"requests":65300,"bytes":78360000,"micros":1001025,"p99Micros":1800,"connect":1,"read":2,"write":3,"timeout":4,"status":5}`)
	want := wrkSummary{
		Requests: 65300, Bytes: 78360000, Micros: 1001025, P99Micros: 1800,
		Connect: 1, Read: 2, Write: 3, Timeout: 4, Status: 5,
	}
	if err != nil || got != want {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}

	_, err = parseWrk("unable to connect to 127.0.0.1:8080 Connection refused")
	wantError(t, err, "Connection refused")
	_, err = parseWrk(`summary {"requests":`)
	wantError(t, err, "wrk's summary")
}

func TestAnyErrorFailsTheRound(t *testing.T) {
	for want, s := range map[string]wrkSummary{
		"":                   {Requests: 10, Bytes: 12000},
		"connect 1":          {Requests: 10, Bytes: 12000, Connect: 1},
		"read 1":             {Requests: 10, Bytes: 12000, Read: 1},
		"write 1":            {Requests: 10, Bytes: 12000, Write: 1},
		"timeout 1":          {Requests: 10, Bytes: 12000, Timeout: 1},
		"1 of 10 responses":  {Requests: 10, Bytes: 12000, Status: 1},
		"averaged 200 bytes": {Requests: 10, Bytes: 2000},
		"no response":        {},
	} {
		wantError(t, s.check(1024), want)
	}
}
