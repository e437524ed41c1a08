package main

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/coldframe-cache/coldframe/internal/pause"
)

// spreadScript has wrk ask for pages at random.
const spreadScript = `
math.randomseed(os.time())
function request() return %q .. math.random(0, %d) .. %q end
`

// turnScript has wrk ask for pages in turn, from a first one, and start over at a last.
const turnScript = `
local page = %d
function request()
	page = page + 1
	return %q .. page %% %d .. %q
end
`

// A page's request is these, with its number between them.
const (
	requestPrefix = "GET " + pagePrefix
	requestSuffix = pageSuffix + " HTTP/1.1\r\nHost: " + siteHost + "\r\n\r\n"
)

// spreadOver returns the script for hits on so many pages.
func spreadOver(pages int) string {
	return fmt.Sprintf(spreadScript, requestPrefix, pages-1, requestSuffix)
}

// fillKeys saves time by lending a peer the other core. Go's runtime would rearrange itself for that.
func (in *instance) fillKeys(ctx context.Context) error {
	if in.workload.source == mixed {
		return in.fillMix(ctx)
	}
	if in.workload.keys > 0 && in.server.isPeer() && in.server.program != baselineProgram {
		return in.onBothCores(ctx, func() error { return in.readKeys(ctx) })
	}
	return in.readKeys(ctx)
}

// readKeys has the server fetch the workload's pages. They go nearly in order, so that the first are evicted first.
func (in *instance) readKeys(ctx context.Context) error {
	for pages := range slices.Chunk(series(0, in.workload.keys, 1), 4096) {
		if err := in.read(ctx, in.addr, pages, len(pages)); err != nil {
			return fmt.Errorf("filling: %w", err)
		}
	}
	in.nextPage = in.workload.keys
	return nil
}

// missRound asks for pages that the edge lacks, and checks which tier each came from.
func (in *instance) missRound(ctx context.Context, d time.Duration) (sample, error) {
	w := &in.workload
	pages, misses := 1<<40, 1
	if w.source == fromShield {
		pages, misses = w.keys, 0
	}
	hitsBefore, err := in.edgeHits(ctx)
	if err != nil {
		return sample{}, err
	}
	if err := in.read(ctx, in.addr, []int{in.nextPage % pages}, misses); err != nil {
		return sample{}, err
	}
	fetchesBefore := in.origin.fetches.Load()
	w.script = fmt.Sprintf(turnScript, in.nextPage, requestPrefix, pages, requestSuffix)
	s, err := in.load(ctx, d)
	if err != nil {
		return s, err
	}
	in.nextPage += int(s.requests) + 2*w.connections + 2 // past those that wrk did not wait for
	hits, err := in.edgeHits(ctx)
	if err != nil {
		return s, err
	}
	fetches := settled(ctx, &in.origin.fetches) - fetchesBefore
	return s, w.source.check(s.requests, int64(hits-hitsBefore), fetches)
}

// check refuses a round of edge misses in which any response came from elsewhere.
func (s source) check(responses, edgeHits, fetches int64) error {
	switch {
	case edgeHits > 0:
		return fmt.Errorf("%d of %d responses were hits at the edge", edgeHits, responses)
	case s == fromShield && fetches > 0:
		return fmt.Errorf("%d of %d responses were not hits at the shield", fetches, responses)
	case s == fromOrigin && fetches < responses:
		return fmt.Errorf("only %d of %d responses came from the origin", fetches, responses)
	}
	return nil
}

// settled returns one of the origin's counts, once the requests that the load left behind have arrived.
func settled(ctx context.Context, count *atomic.Int64) int64 {
	for {
		n := count.Load()
		if pause.For(ctx, 200*time.Millisecond) != nil || count.Load() == n {
			return n
		}
	}
}
