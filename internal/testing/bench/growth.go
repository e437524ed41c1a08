package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/coldframe-cache/coldframe/internal/pause"
)

var growthParts = []part{
	{name: "keys", measure: growKeys},
	{name: "connections", measure: growConnections},
	{name: "waiters", measure: growWaiters},
	{name: "fields", measure: growFields, handler: serveFields},
	{name: "locks", measure: measureLocks},
}

func parseGrowthOptions(args []string, help io.Writer) (o options, err error) {
	fs := flag.NewFlagSet("growth [flags]", flag.ContinueOnError)
	fs.StringVar(&o.profileDir, "profile", "", "keep the profiles of the part locks in this `directory`")
	err = o.parseParts(fs, growthParts, growthParts, args, help)
	return o, err
}

// A tenfold is a pair of nodes, of which the second is given ten times as much of something.
type tenfold struct {
	*lab
	sizes [2]int
	nodes [2]*instance
}

func (l *lab) startTenfold(ctx context.Context, size, copies int) (t tenfold, err error) {
	t = tenfold{lab: l, sizes: [2]int{size, 10 * size}}
	for i := range t.nodes {
		if t.nodes[i], err = l.startCluster(ctx, pinnedNode, copies); err != nil {
			return t, err
		}
	}
	t.printHeading()
	return t, nil
}

func (t tenfold) printHeading() {
	fmt.Fprintf(t.out, "\n%-34s %21s %21s %7s %16s\n", "CPU of one", "at", "and at", "ratio", "(single rounds)")
}

// A pairing is an operation, and a round of it on either side.
type pairing struct {
	title string
	round func(side int) (sample, error)
}

// compare prints the cost of each operation at both sizes.
func (t tenfold) compare(pairings ...pairing) error {
	results, err := t.warmAndInterleave(2*len(pairings), func(side int) (sample, error) {
		p := pairings[side/2]
		s, err := p.round(side % 2)
		return s, within(p.title, err)
	})
	if err != nil {
		return err
	}
	for i, p := range pairings {
		few, many := results[2*i], results[2*i+1]
		low, high := many.ratioRange(few, sample.cpuMicros)
		fmt.Fprintf(t.out, "%-34s %8d: %8.2f µs %8d: %8.2f µs %6.2f× %16s\n", p.title,
			t.sizes[0], few.median(sample.cpuMicros), t.sizes[1], many.median(sample.cpuMicros),
			many.ratio(few, sample.cpuMicros), fmt.Sprintf("(%.2f–%.2f)", low, high))
	}
	return nil
}

func (t tenfold) hits(ctx context.Context, title string, on [2]*instance) pairing {
	return pairing{title, func(i int) (sample, error) { return on[i].hits(ctx, t.duration) }}
}

// growKeys grows the tags too, since each page has one of its own.
func growKeys(ctx context.Context, l *lab) error {
	t, err := l.startTenfold(ctx, l.scaled(100_000), l.scaled(1_000_000))
	if err != nil {
		return err
	}
	for i, c := range t.nodes {
		c.workload.script = spreadOver(t.sizes[i])
		if err := c.fill(ctx, t.sizes[i]); err != nil {
			return err
		}
	}
	if err := t.compare(t.hits(ctx, "hit, by keys", t.nodes)); err != nil {
		return err
	}
	// A round purges some pages by their tags and fetches them again. One of the two is timed.
	n := min(t.sizes[0], 10_000)
	for timed, title := range []string{"purge of a tag, by tags", "miss, by keys"} {
		if err := t.compare(pairing{title, func(i int) (sample, error) {
			samples, err := t.nodes[i].replace(ctx, series(0, n, t.sizes[i]/n))
			return samples[timed], err
		}}); err != nil {
			return err
		}
	}
	return nil
}

func (in *instance) replace(ctx context.Context, pages []int) (samples [2]sample, err error) {
	purges := make([]string, len(pages))
	for i, page := range pages {
		purges[i] = tagPurge("cat_p_" + strconv.Itoa(page))
	}
	if samples[0], err = in.timed(len(pages), func() error {
		_, err := in.invalidate(ctx, purges, 1)
		return err
	}); err != nil {
		return samples, err
	}
	samples[1], err = in.timed(len(pages), func() error { return in.read(ctx, in.addr, pages, len(pages)) })
	return samples, err
}

func growConnections(ctx context.Context, l *lab) error {
	t, err := l.startTenfold(ctx, l.scaled(100), 0)
	if err != nil {
		return err
	}
	for i, c := range t.nodes {
		c.workload.connections = t.sizes[i]
		if err := c.fill(ctx, 1); err != nil {
			return err
		}
	}
	pairings := []pairing{t.hits(ctx, "hit, by busy connections", t.nodes)}
	// The kernel's share grows for any server, and the peers show by how much.
	for _, name := range withAll[1:] {
		var peers [2]*instance
		for i, c := range t.nodes {
			if peers[i], err = l.startPeer(ctx, name, c.workload); err != nil {
				return err
			}
			if err := peers[i].read(ctx, peers[i].addr, []int{0}, 1); err != nil {
				return peers[i].blame(err)
			}
		}
		pairings = append(pairings, t.hits(ctx, "  the same on "+name, peers))
	}
	if err := t.compare(pairings...); err != nil {
		return err
	}
	for i, c := range t.nodes {
		c.workload.connections, t.sizes[i] = 64, 10*t.sizes[i]
		hangUp, err := c.holdOpen(ctx, t.sizes[i])
		defer hangUp()
		if err != nil {
			return err
		}
	}
	return t.compare(t.hits(ctx, "hit, by idle connections", t.nodes))
}

func growWaiters(ctx context.Context, l *lab) error {
	t, err := l.startTenfold(ctx, l.scaled(500), 100_000) // room for the waiters
	if err != nil {
		return err
	}
	var crowds [2][]*client
	for i, c := range t.nodes {
		clients, hangUp, err := c.crowd(ctx, t.sizes[i], func(int, *client) error { return nil })
		defer hangUp()
		if err != nil {
			return err
		}
		crowds[i] = clients
	}
	return t.compare(pairing{"waiter, by waiters for one fetch", func(i int) (s sample, err error) {
		c, waiters := t.nodes[i], 4*t.sizes[1]
		bursts := waiters / len(crowds[i])
		collapsed, err := c.nodes[0].rise(ctx, `coldframe_requests_total{outcome="collapsed",tier="shield"}`, func() (err error) {
			s, err = c.timed(waiters, func() (err error) {
				for n := 0; n < bursts && err == nil; n++ {
					err = c.burst(ctx, crowds[i])
				}
				return err
			})
			return err
		})
		if err == nil && collapsed != waiters-bursts {
			err = fmt.Errorf("%d requests waited for another's fetch, want %d; is the machine busy?", collapsed, waiters-bursts)
		}
		return s, err
	}})
}

// burst has all the clients ask for a new page, which the origin holds back meanwhile.
func (in *instance) burst(ctx context.Context, clients []*client) (err error) {
	in.nextPage++
	before := in.origin.fetches.Load()
	in.origin.gate.Lock()
	for i := 0; i < len(clients) && err == nil; i++ {
		err = clients[i].send(request(http.MethodGet, pagePath(in.nextPage)))
	}
	// To ask the node whether all have arrived would cost it more than they do.
	_ = pause.For(ctx, time.Duration(len(clients))*100*time.Microsecond+30*time.Millisecond)
	in.origin.gate.Unlock()
	for i := 0; i < len(clients) && err == nil; i++ {
		err = in.origin.receivePage(clients[i], in.nextPage)
	}
	if n := in.origin.fetches.Load() - before; err == nil && n != 1 {
		return fmt.Errorf("%d requests for one page reached the origin", n)
	}
	return err
}
