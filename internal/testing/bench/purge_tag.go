package main

import (
	"context"
	"fmt"
	"time"
)

func measureTag(ctx context.Context, l *lab) error {
	tagged := l.scaled(100_000)
	copies := tagged * saleEvery
	c, err := l.startCluster(ctx, l.purge.layout(), copies)
	if err != nil {
		return err
	}
	if err := c.fill(ctx, copies); err != nil {
		return err
	}
	took, err := c.remove(ctx, []string{tagPurge(saleTag)}, tagged)
	if err != nil {
		return err
	}
	if err := c.holds(ctx, copies-tagged); err != nil {
		return fmt.Errorf("after the purge: %w", err)
	}
	const sample = 1000
	step := tagged / sample * saleEvery
	if err := c.read(ctx, c.addr, series(0, sample, step), sample); err != nil {
		return fmt.Errorf("pages with the tag: %w", err)
	}
	if err := c.read(ctx, c.addr, series(1, sample, step), 0); err != nil {
		return fmt.Errorf("pages without the tag: %w", err)
	}
	fmt.Fprintf(l.out, "\nA tag on %d of %d copies, on %s\n\nconfirmed in %.1f ms\n", tagged, copies, c.title, millis(took))
	return nil
}

func tagPurge(tags string) string { return request("PURGE", "/", "Surrogate-Key: "+tags) }

// remove sends invalidations one at a time, checks that together they count so
// many copies, and returns the sum of their times.
func (c *cluster) remove(ctx context.Context, requests []string, copies int) (time.Duration, error) {
	sum, err := c.invalidate(ctx, requests)
	if err != nil {
		return 0, err
	}
	return sum.took, sum.counts(copies)
}

// invalidate sends invalidations one at a time, and adds up their receipts.
func (c *cluster) invalidate(ctx context.Context, requests []string) (sum receipt, err error) {
	conn, err := dial(ctx, c.addr)
	if err != nil {
		return sum, err
	}
	defer conn.Close()
	for _, request := range requests {
		r, err := conn.invalidate(request, len(c.nodes))
		if err != nil {
			return sum, err
		}
		sum = receipt{Copies: sum.Copies + r.Copies, Partial: sum.Partial || r.Partial, took: sum.took + r.took}
	}
	return sum, nil
}
