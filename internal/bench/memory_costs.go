package main

import (
	"bufio"
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"
)

const (
	maxCopyOverhead = 500 // bytes
	maxIdleMiB      = 150

	// longRound times -duration is long enough to hold rare events, such as a collection.
	longRound = 5
	// churnBatch new pages are read in each churnInterval.
	churnBatch, churnInterval = 20, 10 * time.Millisecond
)

// measureCopy prints what a copy takes beyond the head and body that the origin sent. Its key counts as such.
func measureCopy(ctx context.Context, l *lab) error {
	copies := l.scaled(1_000_000)
	c, err := l.startCluster(ctx, twoTiers, copies)
	if err != nil {
		return err
	}
	head, err := l.origin.headSize(ctx, copies/2+1)
	if err != nil {
		return err
	}
	before, err := c.footprints(ctx)
	if err != nil {
		return err
	}
	if err := c.fill(ctx, copies); err != nil {
		return err
	}
	after, err := c.footprints(ctx)
	if err != nil {
		return err
	}
	tags := "no tags"
	if l.origin.tags != nil {
		tags = "2 or 3 tags, one of them its own"
	}
	fmt.Fprintf(l.out, "\nBytes of each of %d copies, beyond %d of fields and %d of body; %s\n\n", copies, head, len(l.origin.body), tags)
	fmt.Fprintf(l.out, "%-6s %9s %9s %9s\n", "", "resident", "charged", "live heap")
	for node, role := range c.roles {
		beyond := func(i int) int { return (after[node][i]-before[node][i])/copies - head - len(l.origin.body) }
		fmt.Fprintf(l.out, "%-6s %9d %9d %9d  target ≤ %d: %s\n", role, beyond(2), beyond(1), beyond(0), maxCopyOverhead, verdict(beyond(0) <= maxCopyOverhead))
	}
	fmt.Fprintln(l.out, "\nResident bytes include the garbage that --memory leaves room for.")
	return nil
}

func (c *cluster) footprints(ctx context.Context) ([][3]int, error) {
	all := make([][3]int, len(c.nodes))
	return all, together(len(all), func(i int) (err error) {
		all[i], err = c.nodes[i].footprint(ctx)
		return err
	})
}

// footprint collects the node's garbage, and returns the bytes that are live, charged and resident.
func (n node) footprint(ctx context.Context) (bytes [3]int, err error) {
	for range 2 { // the second empties the pools
		if _, _, err := getOver(ctx, transport, "http://"+n.admin+"/debug/pprof/heap?gc=1", replyTimeout); err != nil {
			return bytes, err
		}
	}
	for i, name := range []string{"go_memstats_heap_alloc_bytes", `coldframe_memory_bytes{use="copies"}`, "process_resident_memory_bytes"} {
		if bytes[i], err = n.metric(ctx, name); err != nil {
			break
		}
	}
	return bytes, err
}

// headSize is the size of the fields that the origin sends with a page.
func (o *origin) headSize(ctx context.Context, page int) (size int, err error) {
	conn, err := dial(ctx, o.addr)
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	if err := conn.send(request(http.MethodHead, pagePath(page))); err != nil {
		return 0, err
	}
	lines := bufio.NewScanner(conn)
	for lines.Scan() && lines.Text() != "" {
		if !strings.HasPrefix(lines.Text(), "HTTP/") {
			size += len(lines.Text()) + len("\r\n")
		}
	}
	return size, lines.Err()
}

func measureIdle(ctx context.Context, l *lab) error {
	c, err := l.startCluster(ctx, oneNode, 0)
	if err != nil {
		return err
	}
	connections := l.scaled(10_000)
	hangUp, err := c.holdOpen(ctx, connections)
	defer hangUp()
	if err != nil {
		return err
	}
	peak, err := takePeak(c.processes[0].pid)
	if err != nil {
		return err
	}
	fmt.Fprintf(l.out, "\n%d idle connections, each after a request\n\nthe whole process, at its peak  %.0f MiB  target < %d: %s\n",
		connections, peak, maxIdleMiB, verdict(peak < maxIdleMiB))
	return nil
}

// holdOpen has so many connections read a page and stay open, and checks that the first edge keeps them.
func (c *cluster) holdOpen(ctx context.Context, connections int) (hangUp func(), err error) {
	_, hangUp, err = c.crowd(ctx, connections, func(_ int, conn *client) error { return c.origin.readPage(conn, 0) })
	if err != nil {
		return hangUp, err
	}
	open, err := c.edges[0].metric(ctx, "coldframe_client_connections")
	if err == nil && open < connections {
		err = fmt.Errorf("only %d of %d idle connections are open", open, connections)
	}
	return hangUp, err
}

// measureCollector compares the p99 of hits on a full cache with and without misses that make garbage.
func measureCollector(ctx context.Context, l *lab) error {
	memoryMiB := max(8, l.scaled(cacheMiB))
	c, err := l.startNodes(ctx, pinnedNode, memoryMiB)
	if err != nil {
		return err
	}
	unpin, err := l.pinSelf(ctx)
	if err != nil {
		return err
	}
	defer unpin()
	c.workload = workload{bodySize: len(l.origin.body), connections: 64, script: spreadOver(1)}
	c.nextPage = memoryMiB * mib / c.workload.bodySize
	if err := c.read(ctx, c.addr, series(1, c.nextPage, 1), c.nextPage); err != nil {
		return fmt.Errorf("filling: %w", err)
	}
	if err := c.read(ctx, c.addr, []int{0}, 1); err != nil {
		return err
	}

	d := l.duration * longRound
	var collections, misses [2]int
	side := func(i int, round func(context.Context, time.Duration) (sample, error)) contender {
		return func() (s sample, err error) {
			first := c.nextPage
			n, err := c.nodes[0].rise(ctx, "go_gc_duration_seconds_count", func() (err error) {
				s, err = round(ctx, d)
				return err
			})
			collections[i], misses[i] = collections[i]+n, misses[i]+c.nextPage-first
			return s, err
		}
	}
	r, err := l.interleave([2]contender{side(0, c.hits), side(1, c.hitsWhileChurning)})
	if err != nil {
		return err
	}
	fmt.Fprintf(l.out, "\n1 KiB hits on a full cache of %d MiB, on one core; %d × %v, interleaved\n\n", memoryMiB, l.rounds, d)
	fmt.Fprintf(l.out, "%-9s %9s %9s %20s %10s %13s\n", "", "hits/s", "misses/s", "collections a round", "p99", "worst round")
	for i, name := range []string{"idle", "churning"} {
		rounds := float64(l.rounds + 1) // the counts include the one that is thrown away
		worst := slices.MaxFunc(r[i].samples, func(a, b sample) int { return int(a.p99 - b.p99) })
		fmt.Fprintf(l.out, "%-9s %9.0f %9.0f %20.1f %7.2f ms %10.2f ms\n", name, r[i].median(sample.perSecond),
			float64(misses[i])/rounds/d.Seconds(), float64(collections[i])/rounds, r[i].median(sample.p99Millis), worst.p99Millis())
	}
	fmt.Fprintf(l.out, "\nchurn multiplies p99 by %.2f\n", r[1].ratio(r[0], sample.p99Millis))
	return nil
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
