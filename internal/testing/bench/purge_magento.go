package main

import (
	"context"
	"fmt"
	"strings"
	"time"
)

// magentoTags is about as many as fit the longest pattern that Magento sends.
const magentoTags = 300

func measureMagento(ctx context.Context, l *lab) error {
	categories := max(l.scaled(100_000)/perCategory, magentoTags)
	copies := categories * perCategory
	c, err := l.startCluster(ctx, l.purge.layout(), copies)
	if err != nil {
		return err
	}
	if err := c.fill(ctx, copies); err != nil {
		return err
	}

	var tags, patterns, singles []string
	var pages []int
	for _, category := range series(0, magentoTags, categories/magentoTags) {
		tag := categoryTag(category)
		tags, patterns, singles = append(tags, tag), append(patterns, "((^|,)"+tag+"(,|$))"), append(singles, tagPurge(tag))
		pages = append(pages, series(category*perCategory, perCategory, 1)...)
	}
	ways := []struct {
		name     string
		requests []string
		times    []time.Duration
	}{
		{name: "one Magento pattern", requests: []string{request("PURGE", "/", "X-Magento-Tags-Pattern: "+strings.Join(patterns, "|"))}},
		{name: "a purge for each tag", requests: singles},
		{name: "one purge of all tags", requests: []string{tagPurge(strings.Join(tags, " "))}},
	}
	for round := range l.rounds {
		for _, i := range turns(round, len(ways)) {
			way := &ways[i]
			took, err := c.remove(ctx, way.requests, len(pages))
			if err != nil {
				return fmt.Errorf("%s: %w", way.name, err)
			}
			way.times = append(way.times, took)
			// This shows that the right pages went, and puts them back for the next turn.
			if err := c.read(ctx, c.addr, pages, len(pages)); err != nil {
				return fmt.Errorf("after %s: %w", way.name, err)
			}
			if err := c.holds(ctx, copies); err != nil {
				return fmt.Errorf("after %s: %w", way.name, err)
			}
		}
	}

	fmt.Fprintf(l.out, "\n%d tags on %d of %d copies, on %s; medians of %d, interleaved\n\n",
		magentoTags, len(pages), copies, c.title, l.rounds)
	fmt.Fprintf(l.out, "%-22s %12s %15s\n", "way", "confirmed in", "pattern / this")
	for _, way := range ways {
		took := millis(median(way.times))
		fmt.Fprintf(l.out, "%-22s %9.2f ms %14.2f×\n", way.name, took, millis(median(ways[0].times))/took)
	}
	return nil
}
