package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/coldframe-cache/coldframe/internal/pause"
)

// readInterval paces each edge's client, so that the load leaves the nodes the CPU that they would have on machines of their own.
const readInterval = 20 * time.Millisecond

type sizeOptions struct {
	edges, shields int
	idle           time.Duration
}

func parseSizeOptions(args []string, help io.Writer) (options, error) {
	o := options{servers: servers[:1], parts: []part{{name: "size", measure: measureSize}}}
	s := &o.size
	fs := flag.NewFlagSet("size [flags]", flag.ContinueOnError)
	fs.IntVar(&s.edges, "edges", 24, "edges to start")
	fs.IntVar(&s.shields, "shields", 6, "shields to start")
	fs.DurationVar(&s.idle, "idle", 30*time.Second, "how long the idle cluster is watched")
	err := o.parse(fs, args, help)
	switch {
	case err != nil:
	case s.edges < 1:
		err = fmt.Errorf("-edges %d: want at least 1", s.edges)
	case s.shields < 2:
		err = fmt.Errorf("-shields %d: want at least 2, since one is killed", s.shields)
	case s.idle < time.Second:
		err = fmt.Errorf("-idle %v: want at least 1s", s.idle)
	}
	return o, err
}

func measureSize(ctx context.Context, l *lab) error {
	shape := layout{
		title: fmt.Sprintf("%d edges and %d shields", l.size.edges, l.size.shields),
		roles: append(slices.Repeat([]string{"shield"}, l.size.shields), slices.Repeat([]string{"edge"}, l.size.edges)...),
	}
	began := time.Now()
	c, err := l.startCluster(ctx, shape, 0)
	if err != nil {
		return err
	}
	fmt.Fprintf(l.out, "\n%s, started in turn\n\nall knew all %.2f s after the last was started, and %.1f s after the first\n",
		c.title, time.Since(c.lastStart).Seconds(), time.Since(began).Seconds())
	// Purges come first, so that the idle cluster has the connections that they open.
	for _, step := range []func(context.Context, io.Writer) error{c.timePurges, c.watchIdle, c.loseShield, c.timePurges} {
		if err := step(ctx, l.out); err != nil {
			return err
		}
	}
	return nil
}

func (in *instance) timePurges(ctx context.Context, out io.Writer) error {
	pages := series(in.nextPage, 100*in.rounds, 1)
	in.nextPage += len(pages)
	if err := in.read(ctx, in.addr, pages, len(pages)); err != nil {
		return err
	}
	var times []time.Duration
	used, err := in.usageDuring(ctx, func() (err error) {
		times, err = in.purgeInTurn(ctx, pages)
		return err
	})
	if err != nil {
		return err
	}
	if err := in.applied(ctx, len(pages)); err != nil {
		return err
	}
	fmt.Fprintf(out, "\n%d URL purges in turn, each confirmed by all %d nodes: median %.2f ms, p99 %.2f ms\n\n",
		len(pages), len(in.nodes), millis(median(times)), millis(p99(times)))
	in.printUsage(out, used, "purge", float64(len(pages)))
	return nil
}

func (in *instance) watchIdle(ctx context.Context, out io.Writer) error {
	if err := pause.For(ctx, in.size.idle/5); err != nil { // for the news of the joins to die down
		return err
	}
	var before, after loopback
	used, err := in.usageDuring(ctx, func() (err error) {
		if before, err = readLoopback(); err != nil {
			return err
		}
		if err := pause.For(ctx, in.size.idle); err != nil {
			return err
		}
		after, err = readLoopback()
		return err
	})
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "\nIdle for %v\n\n", in.size.idle)
	in.printUsage(out, used, "s", in.size.idle.Seconds())
	share := in.size.idle.Seconds() * float64(len(in.nodes))
	fmt.Fprintf(out, "\nthe whole machine, for each node and second: %.1f UDP datagrams, and %.0f bytes on loopback with all headers\n",
		(after.datagrams-before.datagrams)/share, (after.bytes-before.bytes)/share)
	return nil
}

// loseShield kills the seed while every edge misses, and fails if any client notices.
func (in *instance) loseShield(ctx context.Context, out io.Writer) error {
	loading, stop := context.WithCancel(ctx)
	var clients sync.WaitGroup
	tallies := make([]tally, len(in.edges))
	for i, edge := range in.edges {
		clients.Go(func() { tallies[i] = in.readOn(loading, edge) })
	}
	noticed, err := in.killFirst(ctx)
	stop()
	clients.Wait()
	if err != nil {
		return err
	}
	var times []time.Duration
	var failures []error
	failovers, first := 0, in.nextPage
	for i, t := range tallies {
		times, failures = append(times, t.times...), append(failures, t.failures...)
		in.nextPage = max(in.nextPage, first+len(t.times))
		n, err := in.edges[i].metric(ctx, "coldframe_shield_failovers_total")
		if err != nil {
			return err
		}
		failovers += n
	}
	fmt.Fprintf(out, "\nA shield killed under load: %d errors in %d edge misses; %d fail-overs; p99 %.1f ms, slowest %.1f ms; all knew after %.1f s\n",
		len(failures), len(times), failovers, millis(p99(times)), millis(slices.Max(times)), noticed.Seconds())
	if len(failures) > 0 {
		return fmt.Errorf("%d requests failed, such as: %w", len(failures), failures[0])
	}
	return nil
}

// killFirst takes the first node out of the cluster, with a round's time before and after. It returns how soon all the others knew.
func (in *instance) killFirst(ctx context.Context) (time.Duration, error) {
	if err := pause.For(ctx, in.duration); err != nil {
		return 0, err
	}
	victim, killed := in.processes[0], time.Now()
	if err := victim.alive(); err != nil {
		return 0, err
	}
	if err := signalGroup(victim.pid, syscall.SIGKILL); err != nil {
		return 0, err
	}
	victim.stop()
	in.processes, in.nodes = in.processes[1:], in.nodes[1:]
	if err := in.converge(ctx); err != nil {
		return 0, err
	}
	noticed := time.Since(killed)
	return noticed, pause.For(ctx, in.duration)
}

// A tally has the time of every request, and the errors of those that failed.
type tally struct {
	times    []time.Duration
	failures []error
}

// readOn reads new pages until ctx ends. All edges read the same ones, so most are hits at a shield.
func (in *instance) readOn(ctx context.Context, edge node) (t tally) {
	for page := in.nextPage; ; page++ {
		began := time.Now()
		if err := in.pipeline(context.WithoutCancel(ctx), edge.listen, []int{page}); err != nil {
			t.failures = append(t.failures, err)
		}
		if t.times = append(t.times, time.Since(began)); pause.For(ctx, readInterval) != nil {
			return t
		}
	}
}
