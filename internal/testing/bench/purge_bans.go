package main

import (
	"cmp"
	"context"
	"fmt"
	"time"
)

const (
	// One ban in so many matches a page, to show that bans work. wrk leaves those pages alone.
	matchEvery = 100

	retireTimeout = time.Hour
	// retirePoll is slow because each reading counts as the node's CPU time.
	retirePoll = 250 * time.Millisecond
)

// banFields take turns. Half are literals in effect, and half need a regexp engine.
var banFields = []string{
	`X-Url: ^/blog/post-%d/`,
	`X-Url: ^/news/[0-9]{4}/story-%d(\?.*)?$`,
	`X-Url: /media/banner-%d\.(png|jpg|webp)$`,
	`X-Url: ^/catalog/[a-z]+-%d/reviews`,
	`X-Url: campaign=%d`,
	`X-Url: /author/[^/]+/page/%d$`,
}

// banRequests returns distinct bans, of which a few match one each of the doomed pages.
func banRequests(doomed []int) []string {
	requests := make([]string, len(doomed)*matchEvery)
	for i := range requests {
		field := fmt.Sprintf(banFields[i%len(banFields)], i)
		if i%matchEvery == matchEvery-1 {
			field = fmt.Sprintf(`X-Url: ^/catalog/[a-z]+-%d\.html$`, doomed[i/matchEvery])
		}
		requests[i] = request("BAN", "/", field)
	}
	return requests
}

func measureBans(ctx context.Context, l *lab) error {
	copies := l.scaled(100_000)
	doomed := series(copies, l.purge.bans/matchEvery, 1)
	var pair banPair
	for i := range pair {
		c, err := l.startCluster(ctx, pinnedNode, copies)
		if err != nil {
			return err
		}
		c.workload.script = spreadOver(copies)
		if err := c.fill(ctx, copies+len(doomed)); err != nil {
			return err
		}
		if _, err := c.hits(ctx, warmUp); err != nil {
			return err
		}
		pair[i] = c
	}

	banned, requests := pair[0], banRequests(doomed)
	sent, err := banned.invalidate(ctx, requests, uncounted)
	if err != nil {
		return err
	}
	fmt.Fprintf(l.out, "\nHits spread over %d copies, on %s, after %d bans and after none\n%s\n\n",
		copies, banned.title, len(requests), l.method())
	fmt.Fprintf(l.out, "%-8s %7s %14s %14s %8s %16s\n", "bans", "rounds", "CPU/request", "with none", "ratio", "(single rounds)")
	retiring, err := l.measurePending(ctx, pair, doomed)
	if err != nil {
		return err
	}
	retired, err := pair.compare(ctx, false)
	if err = cmp.Or(err, banned.holds(ctx, copies+len(doomed))); err != nil {
		return err
	}

	l.printBanRow("retired", retired)
	fmt.Fprintf(l.out, "\nthe bans were confirmed in %.1f s, and had retired %.1f s after the last\n", sum(sent).Seconds(), retiring.Seconds())
	return nil
}

func (l *lab) printBanRow(state string, r [2]result) {
	if len(r[0].samples) == 0 {
		fmt.Fprintf(l.out, "%-8s %7d\n", state, 0)
		return
	}
	low, high := r[0].ratioRange(r[1], sample.cpuMicros)
	fmt.Fprintf(l.out, "%-8s %7d %11.2f µs %11.2f µs %7.2f× %16s\n", state, len(r[0].samples),
		r[0].median(sample.cpuMicros), r[1].median(sample.cpuMicros), r[0].ratio(r[1], sample.cpuMicros),
		fmt.Sprintf("(%.2f–%.2f)", low, high))
}

// A banPair is the node that gets the bans, and its twin that gets none.
type banPair [2]*instance

// measurePending prints its row without waiting, and returns how long the bans stay pending.
// The rounds shorten that, because a hit does the sweep's work for its copy.
func (l *lab) measurePending(ctx context.Context, p banPair, doomed []int) (took time.Duration, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	banned, began, retired := p[0], time.Now(), make(chan error)
	go func() {
		err := banned.processes[0].await(ctx, retireTimeout, retirePoll, banned.retired)
		took = time.Since(began)
		retired <- err
	}()
	var pending [2]result
	if err = banned.read(ctx, banned.addr, doomed, len(doomed)); err != nil {
		err = fmt.Errorf("banned pages: %w", err)
	} else {
		pending, err = p.compare(ctx, true)
	}
	if err != nil {
		cancel()
	} else {
		l.printBanRow("pending", pending)
	}
	err = cmp.Or(err, <-retired)
	return took, err
}

// compare runs interleaved rounds. With whilePending, it keeps only those that
// the first node begins with bans pending, and its CPU time includes the sweep's.
func (p banPair) compare(ctx context.Context, whilePending bool) (results [2]result, err error) {
	b := p[0].benchmark
	for round := range b.rounds {
		var samples [2]sample
		for _, i := range turns(round, len(p)) {
			if whilePending && i == 0 && p[0].retired(ctx) == nil {
				return results, nil
			}
			if samples[i], err = p[i].hits(ctx, b.duration); err != nil {
				return results, fmt.Errorf("round %d: %w", round+1, err)
			}
		}
		for i, s := range samples {
			results[i].samples = append(results[i].samples, s)
		}
		fmt.Fprintf(b.progress, "round %d/%d  %8.2f µs CPU/request after bans, %6.2f after none\n",
			round+1, b.rounds, samples[0].cpuMicros(), samples[1].cpuMicros())
	}
	return results, nil
}

// hits runs wrk, and checks that no request reached the origin.
func (in *instance) hits(ctx context.Context, d time.Duration) (sample, error) {
	before := in.origin.fetches.Load()
	s, err := in.load(ctx, d)
	if n := in.origin.fetches.Load() - before; err == nil && n > 0 {
		err = fmt.Errorf("not every request was a hit: %d reached the origin", n)
	}
	return s, err
}

// retired returns nil once no ban is pending.
func (in *instance) retired(ctx context.Context) error {
	n, err := in.nodes[0].metric(ctx, "coldframe_bans_pending")
	if err == nil && n > 0 {
		err = fmt.Errorf("%d bans have not retired", n)
	}
	return err
}
