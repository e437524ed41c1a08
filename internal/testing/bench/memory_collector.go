package main

import (
	"context"
	"fmt"
	"slices"
	"time"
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
	*cluster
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
	for _, c := range l.clusters {
		if err := c.overfill(ctx, w); err != nil {
			return err
		}
	}

	rows := []*tailRow{
		{name: "coldframe, no misses", cluster: usual, round: usual.hits},
		{name: "coldframe", cluster: usual, round: usual.hitsWhileChurning},
		{name: "coldframe, collector off", cluster: uncollected, round: uncollected.hitsWhileChurning},
		{name: "varnish", cluster: varnish, round: varnish.hitsWhileChurning},
	}
	var sides []contender
	for _, row := range rows {
		sides = append(sides, func() (sample, error) { return row.measure(ctx, d) })
	}
	r, err := l.interleave(sides...)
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
func (c *cluster) overfill(ctx context.Context, w workload) error {
	c.workload, c.nextPage = w, w.tierMiB*mib/w.bodySize
	if err := c.read(ctx, c.addr, series(1, c.nextPage, 1), c.nextPage); err != nil {
		return fmt.Errorf("filling: %w", err)
	}
	return c.read(ctx, c.addr, []int{0}, 1)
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
	_, _, err := getOver(ctx, transport, "http://"+n.admin+"/debug/pprof/heap?gc=1", replyTimeout)
	return err
}

// hitsWhileChurning checks that the new pages, and none of wrk's requests, reached the origin.
func (c *cluster) hitsWhileChurning(ctx context.Context, d time.Duration) (s sample, err error) {
	clients, hangUp, err := c.crowd(ctx, churnBatch, func(int, *client) error { return nil })
	defer hangUp()
	if err != nil {
		return s, err
	}
	first, before := c.nextPage, c.origin.fetches.Load()
	loading, done := context.WithCancel(ctx)
	defer done()
	err = together(2, func(i int) (err error) {
		if i == 0 {
			defer done()
			s, err = c.load(ctx, d)
			return err
		}
		ticker := time.NewTicker(churnInterval)
		defer ticker.Stop()
		for ; loading.Err() == nil && err == nil; <-ticker.C {
			err = together(churnBatch, func(i int) error { return c.origin.readPage(clients[i], c.nextPage+1+i) })
			c.nextPage += churnBatch
		}
		return err
	})
	if n := int(c.origin.fetches.Load() - before); err == nil && n != c.nextPage-first {
		err = fmt.Errorf("%d requests reached the origin, want the %d for new pages", n, c.nextPage-first)
	}
	return s, err
}
