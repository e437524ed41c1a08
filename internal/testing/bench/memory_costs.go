package main

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/coldframe-cache/coldframe/internal/pause"
)

const (
	maxCopyOverhead = 500 // bytes
	maxIdleMiB      = 150
	maxIdleHTTP2KiB = 40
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

func (in *instance) footprints(ctx context.Context) ([][3]int, error) {
	all := make([][3]int, len(in.nodes))
	return all, together(len(all), func(i int) (err error) {
		all[i], err = in.nodes[i].footprint(ctx)
		return err
	})
}

// footprint returns the bytes that are live, charged and resident.
func (n node) footprint(ctx context.Context) (bytes [3]int, err error) {
	err = n.readCollected(ctx, bytes[:], "go_memstats_heap_alloc_bytes", `coldframe_memory_bytes{use="copies"}`, "process_resident_memory_bytes")
	return bytes, err
}

// readCollected collects the node's garbage, and then reads the metrics into values.
func (n node) readCollected(ctx context.Context, values []int, names ...string) (err error) {
	for range 2 { // the second empties the pools
		if err := n.collect(ctx); err != nil {
			return err
		}
	}
	for i, name := range names {
		if values[i], err = n.metric(ctx, name); err != nil {
			return err
		}
	}
	return nil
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

func measureConnections(ctx context.Context, l *lab) error {
	if err := measureIdle(ctx, l); err != nil {
		return err
	}
	return measureIdleHTTP2(ctx, l)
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

// measureIdleHTTP2 prints what each connection adds to a node that has room for them all.
func measureIdleHTTP2(ctx context.Context, l *lab) error {
	shape := oneNode
	shape.tls = true
	c, err := l.startNodes(ctx, shape, 2048)
	if err != nil {
		return err
	}
	n, connections := c.edges[0], l.scaled(5000)
	hit := query{pagePath(0), browserFields, l.origin.body}
	// The first crowd stays open too. It pays for what the node makes only once.
	var readings [2][4]int
	for i := range readings {
		_, hangUp, err := gather(connections, func(_ int, conn *h2client) error {
			_, err := conn.ask(1, each(hit))
			return cmp.Or(err, conn.out.Flush())
		}, func(int) (*h2client, error) { return dialHTTP2(ctx, n.tls, sameTLS()) })
		defer hangUp()
		if err != nil {
			return err
		}
		if err := n.hasOpen(ctx, (i+1)*connections); err != nil {
			return err
		}
		if readings[i], err = n.connectionFootprint(ctx); err != nil {
			return err
		}
	}
	kib := func(i int) float64 { return float64(readings[1][i]-readings[0][i]) / float64(connections) / 1024 }
	live := kib(0) + kib(1)
	fmt.Fprintf(l.out, "\nKiB of each of %d more idle HTTP/2 connections, after a request with a browser's header\n\n", connections)
	fmt.Fprintf(l.out, "%9s %9s %9s %9s %9s\n", "resident", "charged", "live heap", "stacks", "both")
	fmt.Fprintf(l.out, "%9.1f %9.1f %9.1f %9.1f %9.1f  target ≤ %d: %s\n",
		kib(3), kib(2), kib(0), kib(1), live, maxIdleHTTP2KiB, verdict(live <= maxIdleHTTP2KiB))
	return nil
}

// connectionFootprint returns the bytes of live heap and of stacks, and those that are charged and resident.
func (n node) connectionFootprint(ctx context.Context) (bytes [4]int, err error) {
	// A node may wait a little before it takes a connection for idle.
	if err := pause.For(ctx, 2*time.Second); err != nil {
		return bytes, err
	}
	err = n.readCollected(ctx, bytes[:],
		"go_memstats_heap_alloc_bytes", "go_memstats_stack_inuse_bytes", `coldframe_memory_bytes{use="connections"}`, "process_resident_memory_bytes")
	return bytes, err
}

// holdOpen has so many connections read a page and stay open, and checks that the first edge keeps them.
func (in *instance) holdOpen(ctx context.Context, connections int) (hangUp func(), err error) {
	_, hangUp, err = in.crowd(ctx, connections, func(_ int, conn *client) error { return in.origin.readPage(conn, 0) })
	if err != nil {
		return hangUp, err
	}
	return hangUp, in.edges[0].hasOpen(ctx, connections)
}

func (n node) hasOpen(ctx context.Context, connections int) error {
	open, err := n.metric(ctx, "coldframe_client_connections")
	if err == nil && open < connections {
		err = fmt.Errorf("only %d of %d idle connections are open", open, connections)
	}
	return err
}
