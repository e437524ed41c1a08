package main

import "slices"

// A workload is one kind of traffic. Every server starts afresh for each, so
// its configuration may depend on the workload.
type workload struct {
	name        string // for -workloads
	title       string
	bodySize    int
	connections int
	script      string // Lua that makes wrk's requests; empty to repeat one
	vcl         string // the policy that every server runs; empty for its defaults
}

var workloads = []workload{
	{name: "hit-1k", title: "1 KiB hits", bodySize: 1 << 10, connections: 64},
	{name: "hit-vcl", title: "1 KiB pages under a shop's VCL", bodySize: 1 << 10, connections: 64, script: browserScript, vcl: shopVCL},
}

// runnable returns those of the servers that can run the workload.
func (w workload) runnable(servers []server) []server {
	return slices.DeleteFunc(slices.Clone(servers), func(s server) bool {
		return w.vcl != "" && s.isPeer() && s.program != varnishProgram
	})
}

func (w workload) String() string { return w.name }
