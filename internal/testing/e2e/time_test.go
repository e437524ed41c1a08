package e2e

import (
	"context"
	"flag"
	"fmt"
	"strings"
	"sync"
	"time"
)

// gates are named events. A gate is shut until the script opens it, and then stays open.
type gates struct{ byName sync.Map }

func (g *gates) get(name string) chan struct{} {
	gate, _ := g.byName.LoadOrStore(name, make(chan struct{}))
	return gate.(chan struct{})
}

func (g *gates) pass(ctx context.Context, name string) error {
	select {
	case <-g.get(name):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (w *world) cmdOpen(args []string) error {
	w.need(len(args) == 1, "open GATE")
	close(w.gates.get(args[0]))
	return nil
}

func (w *world) cmdElapse(args []string) error {
	var until bool
	args = w.options(args, func(f *flag.FlagSet) { f.BoolVar(&until, "until", false, "") })
	w.need(len(args) == 1 && (!until || !w.stopwatch.IsZero()), "elapse [-until] DURATION, where -until follows stopwatch")
	d, err := time.ParseDuration(args[0])
	w.ts.Check(err)
	if until {
		d -= time.Since(w.stopwatch)
	}
	time.Sleep(d)
	return nil
}

// cmdStopwatch knows no upper bound, since a slow machine would fail that.
func (w *world) cmdStopwatch(args []string) error {
	if len(args) == 0 {
		w.stopwatch = time.Now()
		return nil
	}
	bound, atLeast := strings.CutPrefix(args[0], ">=")
	least, err := time.ParseDuration(bound)
	w.need(len(args) == 1 && atLeast && err == nil && !w.stopwatch.IsZero(), "stopwatch, and later stopwatch >=DURATION")
	if elapsed := time.Since(w.stopwatch); elapsed < least {
		return fmt.Errorf("only %v have passed", elapsed)
	}
	return nil
}
