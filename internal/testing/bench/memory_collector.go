package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	// longRound times -duration is long enough to hold rare events, such as a collection.
	longRound = 5
	// churnBatch new pages are read in each churnInterval.
	churnBatch, churnInterval = 20, 10 * time.Millisecond
)

// uncollectedNode has room for a round's garbage. It is collected between rounds, so that it needs no new pages either.
var uncollectedNode = layout{title: oneNode.title, roles: oneNode.roles, oneCPU: true, env: []string{"GOGC=off", "GOMEMLIMIT=1GiB"}}

// A tailRow is one row of the comparison. Its counts include the round that is thrown away.
type tailRow struct {
	name string
	*instance
	round               func(context.Context, time.Duration) (sample, error)
	misses, collections int
}

// measureCollector compares the p99 of hits on a full cache, while misses make garbage, with
// that of caches which have the same misses and no collector at work.
func measureCollector(ctx context.Context, l *lab) error {
	memoryMiB, d := max(8, l.scaled(cacheMiB)), l.duration*longRound
	w := workload{bodySize: len(l.origin.body), connections: 64, script: spreadOver(1), tierMiB: memoryMiB}
	usual, err := l.startNodes(ctx, pinnedNode, memoryMiB)
	if err != nil {
		return err
	}
	uncollected, err := l.startNodes(ctx, uncollectedNode, memoryMiB)
	if err != nil {
		return err
	}
	varnish, err := l.startPeer(ctx, "varnish", w)
	if err != nil {
		return err
	}
	unpin, err := l.pinSelf(ctx)
	if err != nil {
		return err
	}
	defer unpin()
	for _, c := range l.instances {
		if err := c.overfill(ctx, w); err != nil {
			return err
		}
	}

	rows := []*tailRow{
		{name: "coldframe, no misses", instance: usual, round: usual.hits},
		{name: "coldframe", instance: usual, round: usual.hitsWhileChurning},
		{name: "coldframe, collector off", instance: uncollected, round: uncollected.hitsWhileChurning},
		{name: "varnish", instance: varnish, round: varnish.hitsWhileChurning},
	}
	r, err := l.warmAndInterleave(len(rows), func(i int) (sample, error) { return rows[i].measure(ctx, d) })
	if err != nil {
		return err
	}
	fmt.Fprintf(l.out, "\n1 KiB hits on a full cache of %d MiB, on one core; %d × %v, interleaved\n\n", memoryMiB, l.rounds, d)
	fmt.Fprintf(l.out, "%-24s %9s %9s %20s %10s %13s\n", "", "hits/s", "misses/s", "collections a round", "p99", "worst round")
	for i, row := range rows {
		rounds := float64(l.rounds + 1)
		worst := slices.MaxFunc(r[i].samples, func(a, b sample) int { return int(a.p99 - b.p99) })
		fmt.Fprintf(l.out, "%-24s %9.0f %9.0f %20.1f %7.2f ms %10.2f ms\n", row.name, r[i].median(sample.perSecond),
			float64(row.misses)/rounds/d.Seconds(), float64(row.collections)/rounds, r[i].median(sample.p99Millis), worst.p99Millis())
	}
	low, high := r[1].ratioRange(r[2], sample.p99Millis)
	fmt.Fprintf(l.out, "\nthe collector multiplies p99 by %.2f (single rounds %.2f–%.2f), which is then %.2f of Varnish's\n",
		r[1].ratio(r[2], sample.p99Millis), low, high, r[1].ratio(r[3], sample.p99Millis))
	return nil
}

// overfill reads pages whose bodies alone fill the cache, and then the one that the hits are on.
func (in *instance) overfill(ctx context.Context, w workload) error {
	in.workload, in.nextPage = w, w.tierMiB*mib/w.bodySize
	if err := in.read(ctx, in.addr, series(1, in.nextPage, 1), in.nextPage); err != nil {
		return fmt.Errorf("filling: %w", err)
	}
	return in.read(ctx, in.addr, []int{0}, 1)
}

func (c *tailRow) measure(ctx context.Context, d time.Duration) (s sample, err error) {
	round := func() (err error) {
		first := c.nextPage
		s, err = c.round(ctx, d)
		c.misses += c.nextPage - first
		return err
	}
	if len(c.nodes) == 0 {
		err = round()
		return s, err
	}
	if c.env != nil {
		if err := c.nodes[0].collect(ctx); err != nil {
			return s, err
		}
	}
	n, err := c.nodes[0].rise(ctx, "go_gc_duration_seconds_count", round)
	c.collections += n
	return s, err
}

// collect returns once the node has collected its garbage.
func (n node) collect(ctx context.Context) error {
	_, err := n.get(ctx, "/debug/pprof/heap?gc=1", replyTimeout)
	return err
}

// hitsWhileChurning checks that the new pages, and none of wrk's requests, reached the origin.
func (in *instance) hitsWhileChurning(ctx context.Context, d time.Duration) (s sample, err error) {
	clients, hangUp, err := in.crowd(ctx, churnBatch, func(int, *client) error { return nil })
	defer hangUp()
	if err != nil {
		return s, err
	}
	first, before := in.nextPage, in.origin.fetches.Load()
	loading, done := context.WithCancel(ctx)
	var churning errgroup.Group
	churning.Go(func() (err error) {
		for ticks := time.Tick(churnInterval); loading.Err() == nil && err == nil; <-ticks {
			err = together(churnBatch, func(i int) error { return in.origin.readPage(clients[i], in.nextPage+1+i) })
			in.nextPage += churnBatch
		}
		return err
	})
	s, err = in.load(ctx, d)
	done()
	err = cmp.Or(err, churning.Wait())
	if n := int(in.origin.fetches.Load() - before); err == nil && n != in.nextPage-first {
		err = fmt.Errorf("%d requests reached the origin, want the %d for new pages", n, in.nextPage-first)
	}
	return s, err
}
