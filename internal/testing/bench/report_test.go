package main

import (
	"strings"
	"testing"
)

func TestPrintResults(t *testing.T) {
	ours := resultOf(server{name: "coldframe", program: coldframeProgram}, 100_000, 125_000, 120_000)
	peer := resultOf(server{name: "nginx", program: nginxProgram}, 50_000, 50_000, 80_000)
	w := workload{title: "1 KiB hits", connections: 64}

	var out strings.Builder
	printResults(&out, w, []result{ours, peer})
	const want = `
1 KiB hits, 64 connections

server        requests/s     CPU/request  requests/CPU-s       p99  core busy
coldframe          60000         8.33 µs          120000   1.50 ms        50%
nginx              25000        20.00 µs           50000   1.50 ms        50%

ratio                   requests/CPU-s  (single rounds)  requests/s      p99
coldframe / nginx                2.40×      (1.50–2.50)       2.40×    1.00×
`
	if out.String() != want {
		t.Errorf("got:%s\nwant:%s", &out, want)
	}

	out.Reset()
	printResults(&out, w, []result{peer})
	if strings.Contains(out.String(), "ratio") {
		t.Errorf("ratios with nothing to compare:%s", &out)
	}
}
