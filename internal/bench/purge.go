package main

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"io"
	"math"
)

// A part is one measurement of invalidation. Each gets nodes of its own.
type part struct {
	name    string // for -parts
	measure func(ctx context.Context, l *lab) error
}

var parts = []part{
	{"url", measureURL},
	{"tag", measureTag},
	{"bans", measureBans},
	{"magento", measureMagento},
}

func (p part) String() string { return p.name }

type purgeOptions struct {
	parts    []part // nil for the hit benchmark
	scale    float64
	clients  int
	bans     int
	twoTiers bool
}

// scaled returns a size of the full benchmark after -scale.
func (o purgeOptions) scaled(n int) int { return int(math.Round(float64(n) * o.scale)) }

func parsePurgeOptions(args []string, help io.Writer) (options, error) {
	o := options{servers: servers[:1]} // coldframe alone
	p := &o.purge
	fs := flag.NewFlagSet("purge [flags]", flag.ContinueOnError)
	fs.Float64Var(&p.scale, "scale", 1, "`factor` for the numbers of copies and of timed URL purges, from 0.01 to 1")
	fs.IntVar(&p.clients, "clients", 64, "clients that purge at once, in the part url")
	fs.IntVar(&p.bans, "bans", 10_000, "bans to send in the part bans, in whole hundreds")
	fs.BoolVar(&p.twoTiers, "two-tiers", false, "run the parts tag and magento on an edge and a shield, not on one node")
	partNames := fs.String("parts", names(parts), "comma-separated `names` of the parts to run")

	err := o.parse(fs, args, help)
	switch {
	case err != nil:
		return o, err
	case math.IsNaN(p.scale) || p.scale < 0.01 || p.scale > 1:
		return o, fmt.Errorf("-scale %v: want from 0.01 to 1", p.scale)
	case p.bans < matchEvery || p.bans%matchEvery != 0:
		return o, fmt.Errorf("-bans %d: want whole hundreds, at least 100", p.bans)
	case p.clients < 1:
		return o, fmt.Errorf("-clients %d: want at least 1", p.clients)
	}
	if p.parts, err = choose(parts, *partNames); err != nil {
		return o, fmt.Errorf("-parts: %w", err)
	}
	return o, nil
}

// A lab is the origin and the clusters of one part.
type lab struct {
	*benchmark
	out      io.Writer
	origin   *origin
	clusters []*cluster
}

func (b *benchmark) measurePurges(ctx context.Context, out io.Writer) error {
	fmt.Fprintf(out, "method    processes on loopback, TLS between them, logs to a file; bodies of %d bytes\n", pageSize)
	for _, p := range b.purge.parts {
		if err := b.measurePart(ctx, p, out); err != nil {
			return fmt.Errorf("%s: %w", p.name, err)
		}
	}
	return nil
}

func (b *benchmark) measurePart(ctx context.Context, p part, out io.Writer) error {
	o, err := startOrigin(workload{bodySize: pageSize}, pageTags)
	if err != nil {
		return err
	}
	defer o.stop()

	l := &lab{benchmark: b, out: out, origin: o}
	err = p.measure(ctx, l)
	for _, c := range l.clusters {
		err = cmp.Or(c.alive(), err) // a crash explains more than the errors that follow from it
		c.stop()
	}
	return err
}
