package main

import (
	"fmt"
	"io"
	"slices"
	"strings"
)

func printMachine(out io.Writer, m machine, tools toolbox) {
	var versions []string
	for p, t := range tools {
		if p != tasksetProgram && p != varnishstatProgram {
			versions = append(versions, p.name+" "+t.version)
		}
	}
	slices.Sort(versions)
	fmt.Fprintf(out, "hardware  %s\n", m.description)
	fmt.Fprintf(out, "versions  %s\n", strings.Join(versions, ", "))
}

// method says how hits are measured.
func (b *benchmark) method() string {
	m := b.machine
	placement := fmt.Sprintf("server on CPU %d, load on CPU %d", m.serverCPU, m.loadCPU)
	if m.sharedCore {
		placement += " (threads of one core)"
	}
	return fmt.Sprintf("medians of %d × %v, interleaved; %s", b.rounds, b.duration, placement)
}

func printResults(out io.Writer, w workload, results []result) {
	fmt.Fprintf(out, "\n%s, %d connections", w.title, w.connections)
	switch {
	case w.streams == 1:
		fmt.Fprint(out, " of 1 stream")
	case w.streams > 1:
		fmt.Fprintf(out, " of %d streams", w.streams)
	case w.misses():
		fmt.Fprintf(out, ", full caches of %d MiB, CPU of both tiers", w.tierMiB)
	case w.tiers:
		fmt.Fprint(out, ", CPU of both tiers")
	case w.keys > 0:
		fmt.Fprintf(out, ", %d keys", w.keys)
	}
	fmt.Fprint(out, "\n\n")
	fmt.Fprintf(out, "%-12s %11s %15s %15s %9s %10s\n",
		"server", "requests/s", "CPU/request", "requests/CPU-s", "p99", "core busy")
	for _, r := range results {
		fmt.Fprintf(out, "%-12s %11.0f %12.2f µs %15.0f %6.2f ms %9.0f%%\n", r.server.name,
			r.median(sample.perSecond), r.median(sample.cpuMicros), r.median(sample.perCPUSecond),
			r.median(sample.p99Millis), r.median(sample.busyPercent))
	}
	if w.handshake != keptConnections {
		fmt.Fprint(out, "\nsessions resumed:")
		for _, r := range results {
			fmt.Fprintf(out, "  %s %.0f%%", r.server.name, r.median(sample.resumedPercent))
		}
		fmt.Fprintln(out)
	}
	printRatios(out, results)
}

// printRatios prints nothing unless both coldframe and a peer were measured.
func printRatios(out io.Writer, results []result) {
	var rows strings.Builder
	for _, ours := range results {
		for _, peer := range results {
			if ours.server.isPeer() || !peer.server.isPeer() {
				continue
			}
			low, high := ours.ratioRange(peer, sample.perCPUSecond)
			fmt.Fprintf(&rows, "%-22s %14.2f× %16s %10.2f× %7.2f×\n", ours.server.name+" / "+peer.server.name,
				ours.ratio(peer, sample.perCPUSecond), fmt.Sprintf("(%.2f–%.2f)", low, high),
				ours.ratio(peer, sample.perSecond), ours.ratio(peer, sample.p99Millis))
		}
	}
	if rows.Len() > 0 {
		fmt.Fprintf(out, "\n%-22s %15s %16s %11s %8s\n%s",
			"ratio", "requests/CPU-s", "(single rounds)", "requests/s", "p99", &rows)
	}
}
