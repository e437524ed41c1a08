package e2e

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"maps"
	"slices"
	"sync"
	"testing"
	"time"
)

var soakTime = flag.Duration("soak", 0, "how long TestSoak runs; without it, that is skipped")

// afterFault covers the second for which an error is held.
const afterFault = 1500 * time.Millisecond

func TestSoak(t *testing.T) {
	if *soakTime == 0 {
		t.Skip("the soak runs only with -soak=DURATION")
	}
	runScripts(t, "testdata/soak")
}

// spell is the time from a fault until the cluster is well again.
type spell struct {
	fault string
	// first is the index of the first read to end in it.
	first int
	until moment
}

// cmdSoak is a history that goes on for a time, with the stores full, and watches what the nodes hold.
func (w *world) cmdSoak(args []string) error {
	var memory float64
	var spared []string
	plan := w.options(args, func(f *flag.FlagSet) {
		f.Float64Var(&memory, "mib", 0, "")
		f.Func("spare", "", func(node string) error { spared = append(spared, node); return nil })
	})
	w.need(memory > 0 && len(plan) > 0, "soak -mib N [-spare NODE]... FAULT:ROLE...")
	random := w.seeded()
	l := w.newLoad(fork(random))
	if err := w.fillStores(l); err != nil {
		return err
	}
	h, watch := &l.history, &watch{began: time.Now(), budget: memory * mebibyte, samples: map[string][]sample{}}

	var spells []spell
	w.underLoad(l, random, func(t *trouble) {
		ctx, stop := context.WithCancel(w.ctx)
		var background sync.WaitGroup
		defer background.Wait()
		defer stop()
		for _, node := range l.nodes {
			background.Go(func() { watch.keepSampling(ctx, node, l.admins[node]) })
		}
		for _, edge := range slices.Repeat(l.edges, 2) {
			own := fork(random)
			background.Go(func() { l.keepChurning(ctx, own, edge) })
		}
		t.spared = spared
		for order := []int(nil); time.Since(watch.began) < *soakTime; order = order[1:] {
			if len(order) == 0 {
				order = t.random.Perm(len(plan))
			}
			s := spell{fault: plan[order[0]], first: h.ended()}
			t.cause(s.fault)
			time.Sleep(afterFault)
			s.until = h.now()
			spells = append(spells, s)
			time.Sleep(time.Second)
		}
	})

	w.ts.Logf("%d faults in %v; %d MiB of churn", len(spells), time.Since(watch.began).Round(time.Second), l.churned.Load()/mebibyte)
	return errors.Join(w.judge(l, "0"), w.blame(h, spells), watch.judge(w.ts.Logf))
}

// blame counts the failed reads of each kind of fault. No read may fail between faults.
func (w *world) blame(h *history, spells []spell) (err error) {
	counts, examples := map[string]int{}, map[string]read{}
	for n, r := range h.reads {
		if r.failure == "" {
			continue
		}
		fault := "no fault"
		if i := slices.IndexFunc(spells, func(s spell) bool { return n >= s.first && r.began < s.until }); i >= 0 {
			fault = spells[i].fault
		} else {
			err = errors.New("reads failed with no fault")
		}
		counts[fault]++
		examples[fault] = cmp.Or(examples[fault], r)
	}
	for _, fault := range slices.Sorted(maps.Keys(counts)) {
		w.ts.Logf("%s: %d failed reads, first at %s: %s", fault, counts[fault], examples[fault].node, examples[fault].failure)
	}
	return err
}
