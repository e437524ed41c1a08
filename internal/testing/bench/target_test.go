package main

import (
	"testing"
	"time"
)

func TestATargetIsJudgedAgainstTheBestPeer(t *testing.T) {
	of := func(name string, requests int64, p99 time.Duration) result {
		r := resultOf(server{name: name}, requests)
		r.samples[0].p99 = p99
		return r
	}
	results := []result{of("coldframe", 120, 30), of("varnish", 40, 20), of("nginx", 100, 60)}
	both := []string{"varnish", "nginx"}
	for _, c := range []struct {
		target           target
		against, verdict string
	}{
		{faster(2.5, "varnish"), "varnish", "reached"},
		{faster(1.1, both...), "nginx, best of 2", "reached"},
		{faster(1.4, both...), "nginx, best of 2", "MISSED"},
		{faster(1.1, "nginx", "haproxy"), "nginx", "not all peers measured"},
		{faster(1.1, "haproxy"), "haproxy", "not measured"},
		{faster(0, "nginx"), "nginx", "no target"},
		{target{peers: both, ratio: 1, p99: true}, "varnish, best of 2", "MISSED"},
		{target{peers: both[1:], ratio: 1, p99: true}, "nginx", "reached"},
	} {
		if against, _, _, verdict := c.target.judge(results); against != c.against || verdict != c.verdict {
			t.Errorf("%+v: %q against %q, want %q against %q", c.target, verdict, against, c.verdict, c.against)
		}
	}
}
