package origin

import (
	"cmp"
	"context"
	"fmt"
	"math/bits"
	"sync"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

const (
	// A member is sick when under probeThreshold of its last probeWindow probes gave a 2xx.
	probeWindow    = 5
	probeThreshold = 3

	minProbeTimeout = time.Second
	maxProbeTimeout = 5 * time.Second
)

// window has a bit for each of the last probes, set if it passed.
type window uint8

// allPassed is how a member starts.
const allPassed window = 1<<probeWindow - 1

func (w window) add(passed bool) window {
	if w = w << 1 & allPassed; passed {
		w |= 1
	}
	return w
}

func (w window) sick() bool { return bits.OnesCount8(uint8(w)) < probeThreshold }

// probe keeps the member's health up to date until ctx ends. Probes start on
// time even if earlier ones hang, so a hung origin is found as fast as a dead one.
func (m *member) probe(ctx context.Context) {
	var probes sync.WaitGroup
	defer probes.Wait()
	ticker := time.NewTicker(m.config.ProbeInterval)
	defer ticker.Stop()

	results := make(chan error)
	start := func() {
		probes.Go(func() {
			select {
			case results <- m.probeOnce(ctx):
			case <-ctx.Done():
			}
		})
	}
	start()
	for last := allPassed; ; {
		select {
		case <-ticker.C:
			start()
		case err := <-results:
			if ctx.Err() != nil {
				return // the probe was cut short, and says nothing
			}
			last = last.add(err == nil)
			m.setSick(last.sick(), err)
		case <-ctx.Done():
			return
		}
	}
}

func (m *member) setSick(sick bool, cause error) {
	switch was := m.sick.Swap(sick); {
	case sick && !was:
		m.log.Warn("origin is sick", "cause", cause)
	case was && !sick:
		m.log.Info("origin is healthy")
	}
}

// probeOnce uses a connection of its own, outside the cap: a busy origin is not a sick one.
func (m *member) probeOnce(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, min(max(m.config.ProbeInterval, minProbeTimeout), maxProbeTimeout))
	defer cancel()
	c, err := m.dial(ctx)
	if err != nil {
		return err
	}
	req := &object.Request{
		Method: "GET", Target: m.config.ProbePath, Host: cmp.Or(m.config.ProbeHost, m.url.Host),
		Header: "User-Agent: coldframe-probe\r\nConnection: close\r\n",
	}
	resp, err := (&exchange{member: m, conn: c, req: req, release: func() {}, single: true}).run(ctx)
	switch {
	case err != nil && ctx.Err() != nil:
		return &Error{Kind: FirstByteTimeout}
	case err != nil:
		return err
	}
	resp.Close()
	if resp.Status/100 != 2 {
		return fmt.Errorf("the probe got status %d", resp.Status)
	}
	return nil
}
