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
		for i, fault := range []func(*fullCluster, context.Context, *fullResult) error{(*fullCluster).outage, (*fullCluster).restart} {
			trace := zipfTrace(uint64(2*round+i), f.pages(), f.requests, f.skew)
			for j, binary := range binaries {
				c := &fullCluster{instance: &instance{benchmark: l.benchmark, origin: l.origin, binary: binary, dir: l.dir}}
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

// A fullCluster has its shields first. Their names and addresses last through a restart.
type fullCluster struct {
	*instance
	nodes []node
}

// add starts one more node.
func (c *fullCluster) add(ctx context.Context, role string) (node, error) {
	n := node{role: role}
	if err := c.ports.assign(&n.listen, &n.admin, &n.gossip, &n.rpc); err != nil {
		return n, err
	}
	c.nodes = append(c.nodes, n)
	if err := c.start(ctx, len(c.nodes)-1); err != nil {
		return n, err
	}
	return n, c.converge(ctx, c.nodes)
}

// start appends the node's process to the instance's.
func (c *fullCluster) start(ctx context.Context, index int) error {
	n, memory := c.nodes[index], c.full.edgeMiB
	if n.role == "shield" {
		memory = c.full.shieldMiB
	}
	argv := []string{
		c.binary, "serve", "--role", n.role, "--name", fmt.Sprint(n.role, index), "--memory", fmt.Sprint(memory, "MiB"),
		"--origin", "http://" + c.origin.addr, "--drain-delay", "0s",
		"--listen", n.listen, "--admin", n.admin, "--gossip", n.gossip, "--rpc", n.rpc,
	}
	for _, seed := range c.nodes[:min(len(c.nodes), fullShields)] {
		argv = append(argv, "--join", seed.gossip)
	}
	return c.launch(ctx, argv, n.ready)
}

// warm starts the cluster, and plays the trace over its edges.
func (c *fullCluster) warm(ctx context.Context, trace []int, r *fullResult) error {
	for _, role := range fiveNodes.roles {
		if _, err := c.add(ctx, role); err != nil {
			return err
		}
	}
	before := c.origin.fetches.Load()
	if err := c.readAll(ctx, c.nodes[fullShields:], trace); err != nil {
		return err
	}
	r.fetches += c.origin.fetches.Load() - before
	return pause.For(ctx, settleTime)
}

// outage takes the origin down and kills a shield.
func (c *fullCluster) outage(ctx context.Context, r *fullResult) error {
	empty, err := c.add(ctx, "edge")
	if err != nil {
		return err
	}
	c.origin.down.Store(true)
	defer c.origin.down.Store(false)
	if err := signalGroup(c.processes[0].pid, syscall.SIGKILL); err != nil {
		return err
	}
	// The new edge comes first, so that it cannot gain from the other's hits.
	hottest := series(0, c.full.hotPages(), 1)
	servedNew, err := c.served(ctx, []node{empty}, hottest)
	if err != nil {
		return err
	}
	served, err := c.served(ctx, c.nodes[fullShields:fullShields+1], hottest)
	r.served, r.servedNew = r.served+served, r.servedNew+servedNew
	return err
}

// restart restarts each shield in turn, and asks a new edge for the hottest pages.
func (c *fullCluster) restart(ctx context.Context, r *fullResult) error {
	for i := range fullShields {
		c.processes[i].stop()
		if err := c.start(ctx, i); err != nil {
			return err
		}
		last := len(c.processes) - 1
		c.processes[i], c.processes = c.processes[last], c.processes[:last]
	}
	empty, err := c.add(ctx, "edge")
	if err != nil {
		return err
	}
	before := c.origin.fetches.Load()
	err = c.readAll(ctx, []node{empty}, series(0, c.full.hotPages(), 1))
	r.refetched += int(c.origin.fetches.Load() - before)
	return err
}

func (c *fullCluster) readAll(ctx context.Context, edges []node, pages []int) error {
	served, err := c.served(ctx, edges, pages)
	if err == nil && served != len(pages) {
		return fmt.Errorf("%d of %d requests failed", len(pages)-served, len(pages))
	}
	return err
}

// served asks for the pages in order, of whichever edge has a free connection, and counts the right answers.
func (c *fullCluster) served(ctx context.Context, edges []node, pages []int) (int, error) {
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
			if status == http.StatusOK && bytes.Equal(body, c.origin.body) {
				right.Add(1)
			}
		}
		return ctx.Err()
	})
	return int(right.Load()), err
}
