package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
)

// A target is how coldframe must compare with the best of some peers.
type target struct {
	peers []string
	ratio float64 // the least in requests per CPU-second; 0 if the ratio is only reported
	p99   bool    // ratio is instead the greatest in p99
}

func faster(ratio float64, peers ...string) target { return target{peers: peers, ratio: ratio} }

func reported(peers ...string) target { return target{peers: peers} }

// judge returns the cells of the target's line. Without all its peers a target can be missed, but not reached.
func (t target) judge(results []result) (against, measured, wanted, outcome string) {
	figure, sign, bound := metric(sample.perCPUSecond), 1.0, "≥"
	if t.p99 {
		figure, sign, bound = sample.p99Millis, -1, "p99 ≤"
	}
	if t.ratio > 0 {
		wanted = fmt.Sprintf("%s %.1f×", bound, t.ratio)
	}
	i := slices.IndexFunc(results, func(r result) bool { return r.server.name == "coldframe" })
	peers := slices.DeleteFunc(slices.Clone(results), func(r result) bool { return !slices.Contains(t.peers, r.server.name) })
	if i < 0 || len(peers) == 0 {
		return strings.Join(t.peers, ", "), "", wanted, "not measured"
	}
	best := slices.MaxFunc(peers, func(a, b result) int { return cmp.Compare(sign*a.median(figure), sign*b.median(figure)) })
	if against = best.server.name; len(peers) > 1 {
		against += fmt.Sprintf(", best of %d", len(peers))
	}
	ratio := results[i].ratio(best, figure)
	low, high := results[i].ratioRange(best, figure)
	switch {
	case t.ratio == 0:
		outcome = "no target"
	case sign*ratio < sign*t.ratio:
		outcome = verdict(false)
	case len(peers) < len(t.peers):
		outcome = "not all peers measured"
	default:
		outcome = verdict(true)
	}
	return against, fmt.Sprintf("%.2f× (%.2f–%.2f)", ratio, low, high), wanted, outcome
}

func verdict(reached bool) string {
	if reached {
		return "reached"
	}
	return "MISSED"
}

// printTargets takes the results of each workload, which are nil if it failed.
func printTargets(out io.Writer, workloads []workload, results [][]result) {
	fmt.Fprint(out, "\ncoldframe's requests per CPU-second, against its targets\n\n")
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "work\tagainst\tratio (single rounds)\ttarget\tverdict")
	for i, w := range workloads {
		for _, t := range w.targets {
			against, measured, wanted, outcome := t.judge(results[i])
			fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", w.name, against, measured, wanted, outcome)
		}
	}
	_ = table.Flush()
}
