package main

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/coldframe-cache/coldframe/internal/pause"
)

const (
	fullShields, fullEdges = 3, 2
	// contentTimes is how many times the shields' memory the site is. The hottest pages are a hotPart of that memory.
	contentTimes, hotPart = 3, 10
	// fullClients is how many connections each edge gets.
	fullClients = 4
	// settleTime lets the last hits be reported, and the replicas that they earn be sent.
	settleTime = time.Second
)

type fullOptions struct {
	shieldMiB, edgeMiB, pageKiB, requests int
	skew                                  float64
}

func (f fullOptions) pages() int    { return contentTimes * fullShields * f.shieldMiB << 10 / f.pageKiB }
func (f fullOptions) hotPages() int { return fullShields * f.shieldMiB << 10 / hotPart / f.pageKiB }

func parseFullOptions(args []string, help io.Writer) (options, error) {
	o := options{servers: servers[:1]}
	f := &o.full
	fs := flag.NewFlagSet("full [flags]", flag.ContinueOnError)
	fs.IntVar(&f.shieldMiB, "shield-memory", 16, "`MiB` for each of the 3 shields")
	fs.IntVar(&f.edgeMiB, "edge-memory", 16, "`MiB` for each of the 2 edges")
	fs.IntVar(&f.pageKiB, "page", 100, "size of a page in `KiB`")
	fs.IntVar(&f.requests, "requests", 15_000, "length of a trace")
	fs.Float64Var(&f.skew, "skew", 1, "`exponent` of the Zipf distribution")
	fs.StringVar(&o.baseline, "baseline", "", "`path` of another coldframe binary, to run on the same traces")
	o.rounds = 1
	err := o.parse(fs, args, help)
	switch {
	case err != nil:
	case f.shieldMiB < 8 || f.edgeMiB < 8:
		err = fmt.Errorf("-shield-memory %d, -edge-memory %d: want at least 8", f.shieldMiB, f.edgeMiB)
	case f.pageKiB < 1 || f.pageKiB > 1024:
		err = fmt.Errorf("-page %d: want from 1 to 1024", f.pageKiB)
	case f.requests < 1:
		err = fmt.Errorf("-requests %d: want at least 1", f.requests)
	case !(f.skew > 0):
		err = fmt.Errorf("-skew %v: want more than 0", f.skew)
	}
	o.parts = []part{{name: "full", measure: measureFull, bodySize: f.pageKiB << 10, untagged: true}}
	return o, err
}

// zipfTrace returns so many pages, the same ones for the same seed. Page 0 is the most popular.
func zipfTrace(seed uint64, pages, requests int, skew float64) []int {
	upTo, total := make([]float64, pages), 0.0
	for i := range upTo {
		total += math.Pow(float64(i+1), -skew)
		upTo[i] = total
	}
	random, trace := rand.New(rand.NewPCG(seed, 0)), make([]int, requests)
	for i := range trace {
		trace[i], _ = slices.BinarySearch(upTo, random.Float64()*total)
	}
	return trace
}

// fullResult is the sum over a binary's rounds.
type fullResult struct {
	fetches int64
	// Of the hottest pages, so many were served in the outage by an edge of the trace and by a new one,
	// and so many were fetched again after the restart.
	served, servedNew, refetched int
}

// measureFull shows what full shields keep of the hottest pages, and what that costs in origin fetches.
func measureFull(ctx context.Context, l *lab) error {
	f := l.full
	binaries := []string{l.tools[coldframeProgram].path}
	if l.baseline != "" {
		binaries = append(binaries, l.baseline)
	}
	results := make([]fullResult, len(binaries))
	for round := range l.rounds {
		// Each fault gets a cluster of its own, since asking for the hottest pages makes them hotter.
		for i, fault := range []func(*instance, context.Context, *fullResult) error{(*instance).outage, (*instance).restart} {
			trace := zipfTrace(uint64(2*round+i), f.pages(), f.requests, f.skew)
			for j, binary := range binaries {
				c := &instance{benchmark: l.benchmark, origin: l.origin, binary: binary, dir: l.dir}
				err := c.warm(ctx, trace, &results[j])
				if err == nil {
					err = fault(c, ctx, &results[j])
				}
				if c.stop(); err != nil {
					return fmt.Errorf("%s: %w", binary, err)
				}
				fmt.Fprintf(l.progress, "played trace %d of %d on %s\n", 2*round+i+1, 2*l.rounds, binary)
			}
		}
	}

	fmt.Fprintf(l.out, "\n%d edges of %d MiB, %d shields of %d MiB, %d pages of %d KiB, %d traces of %d requests, Zipf %g; the hottest %d pages\n\n",
		fullEdges, f.edgeMiB, fullShields, f.shieldMiB, f.pages(), f.pageKiB, 2*l.rounds, f.requests, f.skew, f.hotPages())
	const columns = "%-10s %15v %18s %15s %26s\n"
	fmt.Fprintf(l.out, columns, "binary", "origin fetches", "served in outage", "by a new edge", "fetched after a restart")
	percent := func(n int) string { return fmt.Sprintf("%.1f%%", 100*float64(n)/float64(l.rounds*f.hotPages())) }
	for i, r := range results {
		fmt.Fprintf(l.out, columns, [...]string{"coldframe", "baseline"}[i], r.fetches, percent(r.served), percent(r.servedNew), percent(r.refetched))
	}
	if len(results) > 1 {
		fmt.Fprintf(l.out, "\norigin fetches, coldframe / baseline: %.3f×\n", float64(results[0].fetches)/float64(results[1].fetches))
	}
	return nil
}

// addFullNode starts one more node, under a name that lasts through a restart.
func (in *instance) addFullNode(ctx context.Context, role string) error {
	memory := in.full.edgeMiB
	if role == "shield" {
		memory = in.full.shieldMiB
	}
	if err := in.addNode(ctx, role, memory, "--name", fmt.Sprint(role, len(in.nodes)), "--drain-delay", "0s"); err != nil {
		return err
	}
	return in.converge(ctx)
}

// warm starts the cluster, and plays the trace over its edges.
func (in *instance) warm(ctx context.Context, trace []int, r *fullResult) error {
	for _, role := range fiveNodes.roles {
		if err := in.addFullNode(ctx, role); err != nil {
			return err
		}
	}
	before := in.origin.fetches.Load()
	if err := in.readAll(ctx, in.edges, trace); err != nil {
		return err
	}
	r.fetches += in.origin.fetches.Load() - before
	return pause.For(ctx, settleTime)
}

// outage takes the origin down and kills a shield.
func (in *instance) outage(ctx context.Context, r *fullResult) error {
	if err := in.addFullNode(ctx, "edge"); err != nil {
		return err
	}
	in.origin.down.Store(true)
	defer in.origin.down.Store(false)
	if err := signalGroup(in.processes[0].pid, syscall.SIGKILL); err != nil {
		return err
	}
	// The new edge comes first, so that it cannot gain from the other's hits.
	hottest := series(0, in.full.hotPages(), 1)
	servedNew, err := in.served(ctx, in.edges[fullEdges:], hottest)
	if err != nil {
		return err
	}
	served, err := in.served(ctx, in.edges[:1], hottest)
	r.served, r.servedNew = r.served+served, r.servedNew+servedNew
	return err
}

// restart restarts each shield in turn, and asks a new edge for the hottest pages.
func (in *instance) restart(ctx context.Context, r *fullResult) error {
	// The first shield has had no seed so far.
	seed := []string{"--join", in.nodes[1].gossip}
	for i, n := range in.nodes[:fullShields] {
		in.processes[i].stop()
		if err := in.launch(ctx, slices.Concat(n.argv, seed), n.ready); err != nil {
			return err
		}
		last := len(in.processes) - 1
		in.processes[i], in.processes = in.processes[last], in.processes[:last]
	}
	if err := in.addFullNode(ctx, "edge"); err != nil {
		return err
	}
	before := in.origin.fetches.Load()
	err := in.readAll(ctx, in.edges[fullEdges:], series(0, in.full.hotPages(), 1))
	r.refetched += int(in.origin.fetches.Load() - before)
	return err
}

func (in *instance) readAll(ctx context.Context, edges []node, pages []int) error {
	served, err := in.served(ctx, edges, pages)
	if err == nil && served != len(pages) {
		return fmt.Errorf("%d of %d requests failed", len(pages)-served, len(pages))
	}
	return err
}

// served asks for the pages in order, of whichever edge has a free connection, and counts the right answers.
func (in *instance) served(ctx context.Context, edges []node, pages []int) (int, error) {
	var next, right atomic.Int64
	err := together(fullClients*len(edges), func(i int) error {
		conn, err := dial(ctx, edges[i%len(edges)].listen)
		if err != nil {
			return err
		}
		defer conn.Close()
		for ctx.Err() == nil {
			at := int(next.Add(1) - 1)
			if at >= len(pages) {
				return nil
			}
			status, body, err := conn.exchange(request("GET", fmt.Sprint("/full/", pages[at])))
			if err != nil {
				return err
			}
			if status == http.StatusOK && bytes.Equal(body, in.origin.body) {
				right.Add(1)
			}
		}
		return ctx.Err()
	})
	return int(right.Load()), err
}
