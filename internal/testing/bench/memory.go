package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"
)

const mib = 1 << 20

// A phase is one load on the cluster. They run in order on the same nodes, so each finds them full.
type phase struct {
	name string // for -phases
	run  func(ctx context.Context, in *instance) (note string, err error)
}

var phases = []phase{
	{"churn", churn},
	{"big", readBig},
	{"same", stalled(func(int) asset { return asset{name: "same", size: 8 * mib, ttl: 600} })},
	{"evicted", stalled(func(i int) asset { return asset{name: "evicted" + strconv.Itoa(i), size: 2 * mib, ttl: 600} })},
	{"same-big", stalled(func(int) asset { return bigAsset })},
	{"oversized", stalled(func(i int) asset {
		return asset{name: "oversized" + strconv.Itoa(i), size: 40 * mib, ttl: 600, chunked: i%2 == 0}
	})},
	{"passes", stalled(func(i int) asset { return asset{name: "private" + strconv.Itoa(i), size: 2 * mib} })},
	{"uploads", stallUploads},
	{"idle", holdIdle},
}

func (p phase) String() string { return p.name }

var memoryParts = []part{
	{name: "bound", measure: measureBound, handler: serveAsset},
	{name: "limits", measure: measureLimits, handler: serveInput},
	{name: "copy", measure: measureCopy, bodySize: 1 << 10, untagged: true},
	{name: "tagged-copy", measure: measureCopy, bodySize: 1 << 10},
	{name: "connections", measure: measureConnections},
	{name: "collector", measure: measureCollector, bodySize: 1 << 10},
}

// memoryOptions are those of the parts bound and limits.
type memoryOptions struct {
	phases  []phase
	mib     int
	readers int
	oneNode bool
	http2   bool
	inputs  []input
	targets []layout
}

// bound is the most that a node may take, in MiB.
func (m memoryOptions) bound() int { return m.mib + m.mib/4 + 64 }

func parseMemoryOptions(args []string, help io.Writer) (options, error) {
	var o options
	m := &o.memory
	fs := flag.NewFlagSet("memory [flags]", flag.ContinueOnError)
	fs.IntVar(&m.mib, "memory", 128, "each node's budget, in `MiB`")
	fs.IntVar(&m.readers, "readers", 1000, "clients that stall at once, all on one edge; ten times as many stay idle")
	fs.BoolVar(&m.oneNode, "one-node", false, "run one node in role both, not 2 edges and 3 shields")
	fs.BoolVar(&m.http2, "http2", false, "the phases' clients speak HTTP/2 over TLS, with one stream on a connection")
	phaseNames := fs.String("phases", names(phases), "comma-separated `names` of the phases to run")
	inputNames := fs.String("inputs", names(inputs()), "comma-separated `names` of the inputs that the part limits tries")
	targetNames := fs.String("roles", names(limitTargets), "comma-separated `roles` that it measures")

	err := o.parseParts(fs, memoryParts, memoryParts[:1], args, help)
	switch {
	case err != nil:
		return o, err
	case m.mib < 1:
		return o, fmt.Errorf("-memory %d: want at least 1", m.mib)
	case m.readers < 1:
		return o, fmt.Errorf("-readers %d: want at least 1", m.readers)
	}
	if m.phases, err = choose(phases, *phaseNames); err != nil {
		return o, fmt.Errorf("-phases: %w", err)
	}
	if m.inputs, err = choose(inputs(), *inputNames); err != nil {
		return o, fmt.Errorf("-inputs: %w", err)
	}
	if m.targets, err = choose(limitTargets, *targetNames); err != nil {
		return o, fmt.Errorf("-roles: %w", err)
	}
	return o, nil
}

func measureBound(ctx context.Context, l *lab) error {
	shape := fiveNodes
	if l.memory.oneNode {
		shape = oneNode
	}
	if shape.tls = l.memory.http2; shape.tls {
		shape.title += ", over HTTP/2,"
	}
	c, err := l.startNodes(ctx, shape, l.memory.mib)
	if err != nil {
		return err
	}
	out, limit := l.out, l.memory.bound()
	fmt.Fprintf(out, "\n%s with --memory %dMiB; each node's VmHWM in each phase, in MiB; the limit is %d\n\n%-10s",
		c.title, l.memory.mib, limit, "")
	for _, role := range c.roles {
		fmt.Fprintf(out, "%7s", role)
	}
	fmt.Fprintln(out)

	var failures []error
	for _, p := range l.memory.phases {
		began := time.Now()
		note, err := p.run(ctx, c)
		if ctx.Err() != nil {
			return errors.Join(append(failures, ctx.Err())...)
		}
		if err != nil {
			failures = append(failures, fmt.Errorf("%s: %w", p.name, err))
		}
		if n := c.withoutHTTP2.Swap(0); n > 0 {
			note += fmt.Sprintf("; %d clients were offered only HTTP/1.1", n)
		}
		fmt.Fprintf(out, "%-10s", p.name)
		for i, process := range c.processes {
			peak, err := takePeak(process.pid)
			if err != nil {
				return err
			}
			if fmt.Fprintf(out, "%7.0f", peak); peak > float64(limit) {
				failures = append(failures, fmt.Errorf("%s: a node in role %s took %.0f MiB", p.name, c.roles[i], peak))
			}
		}
		fmt.Fprintf(out, "   %3.0f s  %s\n", time.Since(began).Seconds(), note)
	}
	return errors.Join(failures...)
}

// takePeak returns the process's peak resident memory in MiB, and starts it anew.
func takePeak(pid int) (float64, error) {
	peak, err := memoryStatus(pid, "VmHWM")
	// If the kernel cannot, later peaks include this one.
	_ = os.WriteFile(fmt.Sprintf("/proc/%d/clear_refs", pid), []byte("5"), 0)
	return peak, err
}

// memoryStatus returns a field of the process's status, in MiB.
func memoryStatus(pid int, field string) (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	if err != nil {
		return 0, err
	}
	_, rest, _ := strings.Cut(string(status), field+":")
	var kib float64
	if _, err := fmt.Sscanf(rest, "%f kB", &kib); err != nil {
		return 0, fmt.Errorf("%s of process %d: %w", field, pid, err)
	}
	return kib / 1024, nil
}
