package main

import (
	"strings"
	"testing"
)

func TestParseH2load(t *testing.T) {
	const report = `Application protocol: h2
requests: 3 total, 5 started, 3 done, 3 succeeded, 0 failed, 0 errored, 0 timeout
status codes: 3 2xx, 0 3xx, 0 4xx, 0 5xx
traffic: 3.40KB (3480) total, 300B (300) headers (space savings 50.00%), 3.00KB (3072) data
`
	got, err := parseH2load(report)
	if want := (wrkSummary{Requests: 3, Bytes: 3072}); err != nil || got != want {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
	for _, change := range [][2]string{{": h2", ": http/1.1"}, {" 0 failed", " 10 failed"}, {"0 errored", "1 errored"}, {"0 3xx", "1 3xx"}} {
		_, err := parseH2load(strings.Replace(report, change[0], change[1], 1))
		wantError(t, err, change[1])
	}
}

func TestLoggedP99(t *testing.T) {
	if got, err := loggedP99("1\t200\t70\n2\t200\t900\n3\t200\t80\n"); err != nil || got != 900 {
		t.Errorf("got %d, %v; want 900", got, err)
	}
	_, err := loggedP99("")
	wantError(t, err, "empty")
}
