package main

// A workload is one kind of traffic. Every server starts afresh for each, so
// its configuration may depend on the workload.
type workload struct {
	name        string // for -workloads
	title       string
	bodySize    int
	connections int
	script      string // Lua that makes wrk's requests; empty to repeat one
}

var workloads = []workload{
	{name: "hit-1k", title: "1 KiB hits", bodySize: 1 << 10, connections: 64},
}

func (w workload) String() string { return w.name }
