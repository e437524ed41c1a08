package demo

import (
	"context"
	"math"
	"math/rand/v2"
	"strconv"
	"sync"
	"time"

	"github.com/coldframe-cache/coldframe/internal/pause"
)

const (
	// steadyVisitors is how many visitors stay after the tour, so that the dashboard has something to plot.
	steadyVisitors = 12
	// Each reads a page for about so long, and a third more or less in the course of each loadCycle.
	reading   = 250 * time.Millisecond
	loadCycle = 50 * time.Second
)

// browse has visitors request pages of the site until ctx ends.
func (d *demo) browse(ctx context.Context) {
	began := time.Now()
	var visitors sync.WaitGroup
	for i := range steadyVisitors {
		visitors.Go(func() {
			for {
				level := 1 + math.Sin(2*math.Pi*float64(time.Since(began))/float64(loadCycle))/3
				if pause.For(ctx, time.Duration(float64(reading)*level*(0.5+rand.Float64()))) != nil {
					return
				}
				_, _ = d.visit(ctx, i, somePage()) // a visitor who gets no answer tries another page
			}
		})
	}
	visitors.Wait()
}

// somePage favours a few pages, as visitors do. It never picks those that the user is invited to try.
func somePage() string {
	switch n := rand.IntN(100); {
	case n < 1:
		return "/account"
	case n < 13:
		return "/news/" + strconv.Itoa(rand.IntN(2))
	case n < 25:
		return "/shop/offers"
	default:
		return "/slow/" + strconv.Itoa(int(4*rand.ExpFloat64()))
	}
}
