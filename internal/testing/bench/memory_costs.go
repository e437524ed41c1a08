package main

import (
	"bufio"
	"context"
	"fmt"
	"net/http"
	"strings"
)

const (
	maxCopyOverhead = 500 // bytes
	maxIdleMiB      = 150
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

// footprint collects the node's garbage, and returns the bytes that are live, charged and resident.
func (n node) footprint(ctx context.Context) (bytes [3]int, err error) {
	for range 2 { // the second empties the pools
		if err := n.collect(ctx); err != nil {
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
func (in *instance) holdOpen(ctx context.Context, connections int) (hangUp func(), err error) {
	_, hangUp, err = in.crowd(ctx, connections, func(_ int, conn *client) error { return in.origin.readPage(conn, 0) })
	if err != nil {
		return hangUp, err
	}
	open, err := in.edges[0].metric(ctx, "coldframe_client_connections")
	if err == nil && open < connections {
		err = fmt.Errorf("only %d of %d idle connections are open", open, connections)
	}
	return hangUp, err
}
