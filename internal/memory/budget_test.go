package memory

import (
	"context"
	"errors"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

const mib = 1 << 20

// sixteenMiBEach returns a budget whose limits are in steps of 16 MiB.
func sixteenMiBEach() *Budget { return NewBudget(256*mib - spare) }

func TestUsesAreRefusedInOrder(t *testing.T) {
	b := sixteenMiBEach()
	load := b.Charge(Requests)
	for _, step := range []struct {
		use Use
		at  int64
	}{{Windows, 192}, {Buffers, 192}, {Growing, 208}, {Fetches, 224}, {Requests, 240}, {Connections, 256}} {
		load.Set(step.at*mib - 1)
		c := b.Charge(step.use)
		if !c.Grow(1) || c.Grow(1) || c.Size() != 1 || b.Used(step.use) < 1 || b.Refused(step.use) != 1 {
			t.Errorf("%v does not end at %d MiB", step.use, step.at)
		}
		c.Release()
		c.Release()
	}
	if load.Release(); b.Pressure() != 0 {
		t.Errorf("pressure %v with nothing charged", b.Pressure())
	}
}

func TestARaceCannotPassALimit(t *testing.T) {
	b := sixteenMiBEach()
	var granted atomic.Int64
	var all sync.WaitGroup
	for range 100 {
		all.Go(func() {
			if c := b.Charge(Windows); c.Grow(mib) {
				granted.Add(mib)
			}
		})
	}
	if all.Wait(); granted.Load() != b.Used(Windows) || granted.Load() > 16*mib || granted.Load() == 0 {
		t.Errorf("granted %d, charged %d", granted.Load(), b.Used(Windows))
	}
}

func TestWorkDisplacesCopiesOnlyBeyondTheSpare(t *testing.T) {
	var reclaims int
	b := NewBudget(mib)
	b.ReclaimCopies = func() { reclaims++ }
	b.SetCopies(mib)
	c := b.Charge(Fetches)
	if c.Set(spare); reclaims != 0 || b.ForCopies() != mib {
		t.Errorf("%d reclaims, %d for copies", reclaims, b.ForCopies())
	}
	if c.Set(spare + 10); reclaims != 1 || b.ForCopies() != mib-10 {
		t.Errorf("%d reclaims, %d for copies", reclaims, b.ForCopies())
	}
}

func TestAwaitOutlastsABurstAndNoMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := sixteenMiBEach()
		burst, c := b.Charge(Fetches), b.Charge(Fetches)
		burst.Set(256 * mib)
		began := time.Now()
		if err := c.Await(t.Context(), 1); !errors.Is(err, ErrExhausted) || time.Since(began) != shortWait {
			t.Errorf("%v after %v", err, time.Since(began))
		}
		ended, cancel := context.WithCancel(t.Context())
		if cancel(); !errors.Is(c.Await(ended, 1), context.Canceled) {
			t.Error("it outlasts its context")
		}
		time.AfterFunc(shortWait/2, burst.Release)
		if err := c.Await(t.Context(), 1); err != nil || b.Used(Fetches) != 1 || b.Refused(Fetches) != 1 {
			t.Errorf("%v, with %d charged and %d refused", err, b.Used(Fetches), b.Refused(Fetches))
		}
	})
}

func TestALargeBufferWaitsForTheCollectorOnlyAtTheLimit(t *testing.T) {
	b := sixteenMiBEach()
	forced := func() uint32 {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		buf := b.Allocate(32 * mib)
		if runtime.ReadMemStats(&after); len(buf) != 0 || cap(buf) != 32*mib {
			t.Errorf("a buffer of %d with room for %d", len(buf), cap(buf))
		}
		return after.NumForcedGC - before.NumForcedGC
	}
	if forced() != 0 {
		t.Error("it waits with no limit")
	}
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(32 * mib))
	if forced() != 1 {
		t.Error("it passes the limit")
	}
}

func TestWhatIsLiveAndNotBookedIsCharged(t *testing.T) {
	b := NewBudget(128 * mib)
	a := auditor{budget: b, other: b.Charge(Other)}
	const free = baseline + 4*mib
	for _, step := range []struct {
		name                string
		cycles              uint64
		copies, live, other int64
	}{
		{"the books are right", 1, 100 * mib, 100*mib + free, 0},
		{"a body is counted twice", 2, 100 * mib, 124*mib + free, 0},
		{"and then once", 3, 100 * mib, 100*mib + free, 0},
		{"a full log", 4, 100 * mib, 136*mib + free, 0},
		{"the same collection", 4, 100 * mib, 136*mib + free, 0},
		{"the next, with a body counted twice", 5, 100 * mib, 160*mib + free, 36 * mib},
		{"no collection since a purge", 5, 0, 160*mib + free, 36 * mib},
		{"one that began before it", 6, 0, 136*mib + free, 36 * mib},
		{"far off", 7, 0, 120 * mib, 36 * mib},
		{"far off again", 8, 0, 120 * mib, 64 * mib},
		{"the log is trimmed", 9, 0, mib, 0},
	} {
		b.SetCopies(step.copies)
		if a.sample(step.cycles, step.live); b.Used(Other) != step.other {
			t.Errorf("%s: %d, want %d", step.name, b.Used(Other), step.other)
		}
		if room := b.Available(Fetches); room != 126*mib-step.other {
			t.Errorf("%s: fetches have room for %d", step.name, room)
		}
	}
}

func TestAwaitWaitsLongerForGrowingBodies(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := NewBudget(128 << 20)
		body, others, c := b.Charge(Growing), b.Charge(Fetches), b.Charge(Fetches)
		body.Set(1 << 20)
		others.Set(b.Available(Fetches))
		began := time.Now()
		if err := c.Await(t.Context(), 1); !errors.Is(err, ErrExhausted) || time.Since(began) != 5*time.Second {
			t.Errorf("%v after %v", err, time.Since(began))
		}
		time.AfterFunc(3*time.Second, body.Release)
		if err := c.Await(t.Context(), 1); err != nil {
			t.Error(err)
		}
	})
}
