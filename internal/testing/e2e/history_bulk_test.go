package e2e

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"time"
)

// newZipf returns numbers below count, the low ones far more often, as the popularity of a site's pages goes.
func newZipf(random *rand.Rand, count int) func() int {
	zipf := rand.NewZipf(random, 1.01, 2, uint64(count-1))
	return func() int { return int(zipf.Uint64()) }
}

// readBulk reads one of the files that fill the stores.
func (l *load) readBulk(edge string, file int) {
	r, began := read{node: edge, target: fmt.Sprint(bulkPrefix, file), page: -1, began: l.history.now()}, time.Now()
	resp, body, err := l.exchange(http.MethodGet, l.listens[edge], r.target, http.Header{}, nil)
	if err != nil || resp.status != http.StatusOK || len(body) != bulkSize(file) {
		r.failure = fmt.Sprintf("%d %s, %d bytes of %d, %v", resp.status, resp.header.Get("X-Debug-Original-Error"), len(body), bulkSize(file), err)
		r.sighting = l.lookForCopy(edge, r.target, nil, began)
	}
	l.churned.Add(int64(len(body)))
	note(&l.history, &l.history.reads, r)
}

// keepChurning reads files of mixed sizes, many more than a store has room for.
func (l *load) keepChurning(ctx context.Context, random *rand.Rand, edge string) {
	for nextFile := newZipf(random, bulkFiles); pause(ctx, random, 40*time.Millisecond); {
		l.readBulk(edge, nextFile())
	}
}

// fillStores reads large files, which is quickest, until every node has had to evict.
// It does not wait for one with a --max-object-size, which scripts use to make an edge store nothing.
func (w *world) fillStores(l *load) error {
	const batch, atMost = 8, 1000
	isFull := func(node string) bool {
		return slices.Contains(w.processes[node].cmd.Args, "--max-object-size") || w.cmdMetric([]string{node, "store_evictions_total", ">=1"}) == nil
	}
	began, files := time.Now(), 0
	for filling := l.nodes; len(filling) > 0; files += batch {
		if files >= atMost {
			return fmt.Errorf("%d files do not fill %v; give the nodes less --memory", files, filling)
		}
		var readers sync.WaitGroup
		for i := range batch {
			for _, edge := range l.edges {
				readers.Go(func() { l.readBulk(edge, largeBulkFile(files+i)) })
			}
		}
		readers.Wait()
		for len(filling) > 0 && isFull(filling[0]) {
			filling = filling[1:]
		}
	}
	w.ts.Logf("%d files have filled the stores, in %v", files, time.Since(began).Round(time.Millisecond))
	return nil
}
