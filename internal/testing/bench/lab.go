package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"io"
	"math"
	"net/http"
	"time"
)

// A part is one measurement of coldframe. Each gets nodes of its own.
type part struct {
	name     string // for -parts
	measure  func(ctx context.Context, l *lab) error
	bodySize int // of the origin's pages; 0 for pageSize
	untagged bool
	handler  http.HandlerFunc // if not nil, the origin serves this in place of its pages
}

func (p part) String() string { return p.name }

// scaled returns a size of the full benchmark after -scale.
func (o options) scaled(n int) int { return int(math.Round(float64(n) * o.scale)) }

// parseParts is parse for a benchmark that has parts.
func (o *options) parseParts(fs *flag.FlagSet, table, byDefault []part, args []string, help io.Writer) error {
	o.servers = servers[:1] // coldframe alone
	fs.Float64Var(&o.scale, "scale", 1, "`factor` for the numbers of copies, purges and connections, from 0.01 to 1")
	partNames := fs.String("parts", names(byDefault), "comma-separated `names` of the parts to run, from "+names(table))
	err := o.parse(fs, args, help)
	if err != nil {
		return err
	}
	if math.IsNaN(o.scale) || o.scale < 0.01 || o.scale > 1 {
		return fmt.Errorf("-scale %v: want from 0.01 to 1", o.scale)
	}
	if o.parts, err = choose(table, *partNames); err != nil {
		return fmt.Errorf("-parts: %w", err)
	}
	return nil
}

// A lab is the origin and the instances of one part.
type lab struct {
	*benchmark
	out       io.Writer
	origin    *origin
	instances []*instance
}

func (b *benchmark) measureParts(ctx context.Context, out io.Writer) error {
	fmt.Fprintf(out, "method    processes on loopback, TLS between them, logs to a file; bodies of %d bytes unless stated\n", pageSize)
	for _, p := range b.parts {
		if err := b.measurePart(ctx, p, out); err != nil {
			return fmt.Errorf("%s: %w", p.name, err)
		}
	}
	return nil
}

func (b *benchmark) measurePart(ctx context.Context, p part, out io.Writer) error {
	o := &origin{tags: pageTags, handler: p.handler}
	if p.untagged {
		o.tags = nil
	}
	if err := o.start(cmp.Or(p.bodySize, pageSize)); err != nil {
		return err
	}
	defer o.stop()

	l := &lab{benchmark: b, out: out, origin: o}
	err := p.measure(ctx, l)
	for _, c := range l.instances {
		err = cmp.Or(c.alive(), err) // a crash explains more than the errors that follow from it
		c.stop()
	}
	return err
}

// startPeer starts another cache as it is set up for the workload.
func (l *lab) startPeer(ctx context.Context, name string, w workload) (*instance, error) {
	chosen, err := choose(servers, name)
	if err != nil {
		return nil, err
	}
	in := &instance{benchmark: l.benchmark, origin: l.origin, server: chosen[0], workload: w}
	if in.binary, err = in.server.program.find(); err != nil {
		return nil, err
	}
	l.instances = append(l.instances, in)
	return in, in.blame(in.listen(ctx))
}

// rise returns how much a reading grows during work.
func rise[T int | time.Duration](read func() (T, error), work func() error) (T, error) {
	before, err := read()
	if err != nil {
		return 0, err
	}
	if err := work(); err != nil {
		return 0, err
	}
	after, err := read()
	return after - before, err
}

// timed is the sample of work that does so many operations.
func (in *instance) timed(operations int, work func() error) (sample, error) {
	cpu, err := rise(in.cpuTime, work)
	return sample{requests: int64(operations), cpu: cpu}, err
}

// rise returns how much a metric grows during work.
func (n node) rise(ctx context.Context, name string, work func() error) (int, error) {
	return rise(func() (int, error) { return n.metric(ctx, name) }, work)
}
