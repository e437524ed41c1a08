package memory

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// cache is a budget whose copies give way as a store's do, and whose waiters cost 1 MiB each.
type cache struct {
	*Budget
	waiting map[string]int
	// shed has the tickets of those that have been shed and have yet to leave. They do so at once, unless slow is set.
	shed []**Ticket
	slow bool
}

const (
	cacheSize = 240 * mib
	// shareInMiB is how many of those waiters fit when the cache is full.
	shareInMiB = (spare + cacheSize/2) / mib
)

func newCache(copies int64) *cache {
	c := &cache{waiting: map[string]int{}}
	c.Budget = NewBudget(cacheSize)
	c.ReclaimCopies = func() { c.SetCopies(c.ForCopies()) }
	c.SetCopies(copies)
	return c
}

// wait adds a waiter for the URL. It is counted under the name for as long as it stays.
func (c *cache) wait(name, url string) (leave func() (wasShed bool)) {
	charge, shed := c.Charge(Requests), false
	charge.Set(mib)
	c.waiting[name]++
	end := func() {
		charge.Release()
		c.waiting[name]--
	}
	var ticket *Ticket
	ticket = c.Waiting().Enter(url, mib, nil, func() {
		shed, c.shed = true, append(c.shed, &ticket)
		end()
	})
	for ; len(c.shed) > 0 && !c.slow; c.shed = c.shed[1:] {
		(*c.shed[0]).Leave()
	}
	return func() bool {
		if ticket.Leave(); !shed {
			end()
		}
		return shed
	}
}

func TestWaitersTakeWhatIsFreeAndOnlyTheirShareOfTheRest(t *testing.T) {
	for _, tc := range []struct{ copies, kept, waiters int64 }{
		{cacheSize, cacheSize/2 - mib, shareInMiB},
		{cacheSize / 4 * 3, cacheSize / 4 * 3, 60},
		{0, 0, 216},
	} {
		for _, urls := range []int{1, 4000} {
			c := newCache(tc.copies)
			for i := range 4000 {
				c.wait("stuck", fmt.Sprint(i%urls))
			}
			if kept, n := c.copies.Load(), int64(c.waiting["stuck"]); kept < tc.kept || n > tc.waiters || n < tc.waiters-2 {
				t.Errorf("%d URLs and %d MiB of copies: %d MiB are left, and %d wait", urls, tc.copies/mib, kept/mib, n)
			}
			if c.Available(Fetches) < mib {
				t.Error("no room is left for another URL's fetch")
			}
		}
	}
}

func TestTheURLWithTheMostWaitersIsShedFirst(t *testing.T) {
	c := newCache(cacheSize)
	first := c.wait("stuck", "/stuck")
	for i := range 1000 {
		if c.wait("stuck", "/stuck"); i%100 == 0 {
			c.wait("others", fmt.Sprint(i%200))
		}
	}
	if c.waiting["others"] != 10 || first() {
		t.Errorf("%v wait, or the first of the crowd has lost its place", c.waiting)
	}
}

func TestAPOSTThatMayBeUnderWayIsShedOnlyIfItSeemsStuck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCache(cacheSize)
		post := func(i int) context.Context {
			ctx, cancel := context.WithCancelCause(t.Context())
			c.Waiting().EnterRequest(ctx, &object.Request{Method: "POST", Target: fmt.Sprint("/", i)}, mib, cancel)
			return ctx
		}
		var admitted []context.Context
		for i := range shareInMiB {
			admitted = append(admitted, post(i))
		}
		wasShed := func(ctx context.Context) bool { return ctx.Err() != nil }
		if !wasShed(post(-1)) || slices.ContainsFunc(admitted, wasShed) {
			t.Error("the newcomer was not the one to go")
		}
		time.Sleep(stuckAfter)
		if wasShed(post(-2)) || !slices.ContainsFunc(admitted, wasShed) {
			t.Error("stuck requests keep a newcomer out")
		}
	})
}

func TestASmallCrowdGetsPastManyStuckURLs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCache(cacheSize)
		for i := range 1000 {
			c.wait("stuck", fmt.Sprint(i))
		}
		time.Sleep(time.Second)
		for range 10 {
			c.wait("healthy", "/")
			time.Sleep(time.Millisecond)
		}
		if c.waiting["healthy"] != 10 {
			t.Errorf("%v wait", c.waiting)
		}
	})
}

func TestAnOriginThatIsTooSlowForAllStillServesSome(t *testing.T) {
	const requests, underWay = 10_000, 10 * shareInMiB
	c := newCache(cacheSize)
	var queue []func() bool
	var served int
	for i := range requests {
		if queue = append(queue, c.wait("", fmt.Sprint(i))); i >= underWay && !queue[i-underWay]() {
			served++
		}
	}
	// A tenth is all that the room could serve.
	if served < requests/10/3 {
		t.Errorf("%d of %d were served", served, requests)
	}
}

func TestAnAbandonedFetchIsShedBeforeOlderWaiters(t *testing.T) {
	c := newCache(cacheSize)
	for i := range shareInMiB - 1 {
		c.wait("", fmt.Sprint(i))
	}
	var shed bool
	c.Waiting().Enter("/gone", mib, nil, func() { shed = true }).Abandon()
	if c.wait("", "/new"); !shed || c.waiting[""] != shareInMiB {
		t.Errorf("%d wait, and the fetch was shed: %v", c.waiting[""], shed)
	}
}

func TestAPageWhoseFragmentsFillTheRoomIsRefused(t *testing.T) {
	room, admitted := newCache(cacheSize).Waiting(), 0
	for i := range 1000 {
		if ctx, ok := room.AdmitPage(t.Context(), &object.Request{Target: "/page"}, mib); ok {
			admitted++
			room.EnterRequest(ctx, &object.Request{Target: fmt.Sprint(i)}, 0, func(error) { t.Error("a page was cut") })
		}
	}
	if admitted != shareInMiB {
		t.Errorf("%d pages were admitted", admitted)
	}
}

func TestABurstDisplacesNoMoreThanCanLeave(t *testing.T) {
	c := newCache(cacheSize)
	for i := range shareInMiB {
		c.wait("old", fmt.Sprint("old", i))
	}
	c.slow = true
	for i := range 100 {
		c.wait("new", fmt.Sprint("new", i))
	}
	if displaced := shareInMiB - c.waiting["old"]; displaced != maxLeaving/mib {
		t.Errorf("%d were displaced", displaced)
	}
}

func TestMemoryThatAPeakHasEvictedIsNotForWaiters(t *testing.T) {
	c := newCache(cacheSize)
	for range 1000 {
		c.wait("", "/")
		peak := c.Charge(Connections)
		peak.Set(32 * mib)
		peak.Release()
	}
	if c.waiting[""] > shareInMiB {
		t.Errorf("%d wait", c.waiting[""])
	}
}

func TestARequestCountsOnceAndIsToldWhenItIsShed(t *testing.T) {
	room, req := newCache(cacheSize).Waiting(), &object.Request{Target: "/"}
	connection, _ := WithRequestCost(t.Context(), 100)
	var tickets []*Ticket
	for range 2 {
		stream, _ := WithRequestCost(connection, 10)
		tickets = append(tickets, room.EnterRequest(stream, req, 1, nil), room.EnterRequest(stream, req, 1, nil))
	}
	for i, want := range []int64{124, 123, 112, 111} {
		if room.Used() != want {
			t.Errorf("after %d have left: %d bytes, want %d", i, room.Used(), want)
		}
		tickets[i].Leave()
		tickets[i].Leave()
	}

	ctx, cost := WithRequestCost(connection, cacheSize)
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	if room.EnterRequest(ctx, req, 0, cancel); !cost.Shed() || !errors.Is(context.Cause(ctx), ErrExhausted) || room.Used() != 0 {
		t.Errorf("a request that cannot fit: %v, and %d bytes are left", context.Cause(ctx), room.Used())
	}
}

func TestARequestCanBeGivenACancelFunctionBeforeOrAfterItIsShed(t *testing.T) {
	room, req := newCache(cacheSize).Waiting(), &object.Request{Method: "GET", Target: "/"}
	var causes []error
	cancel := func(cause error) { causes = append(causes, cause) }
	early := room.EnterRequest(t.Context(), req, mib, nil)
	if early.CancelOnShed(cancel); early.WasShed() || len(causes) != 0 {
		t.Fatal("a lone request was shed")
	}
	late := room.EnterRequest(t.Context(), &object.Request{Method: "GET", Target: "/other"}, cacheSize, nil)
	if late.CancelOnShed(cancel); !early.WasShed() || !late.WasShed() || !slices.Equal(causes, []error{ErrExhausted, ErrExhausted}) {
		t.Errorf("shed: %v and %v, cancelled with %v", early.WasShed(), late.WasShed(), causes)
	}
}

func TestPressureRisesToOneBeforeAWaiterIsShed(t *testing.T) {
	for _, copies := range []int64{0, cacheSize / 4 * 3, cacheSize} {
		c := newCache(copies)
		var pressures []float64
		for c.Refused(Requests) == 0 {
			pressures = append(pressures, c.Pressure())
			c.wait("", "/")
		}
		if n := len(pressures); pressures[0] != 0 || pressures[n/2] < 0.45 || pressures[n/2] > 0.55 || pressures[n-1] < 0.98 {
			t.Errorf("%d MiB of copies: the pressure was %.2f half way, and %.2f at the end", copies/mib, pressures[n/2], pressures[n-1])
		}
	}
}

func TestIncompleteRequestsKeepHalfOfTheirShareBesideWaiters(t *testing.T) {
	const handshake = 32 << 10
	for _, tc := range []struct{ copies, waiters, gotMiB, keptMiB int64 }{
		{0, 0, 215, 0},
		{cacheSize / 4 * 3, 0, 89, 166},
		{cacheSize / 4 * 3, 1000, 43, 152},
		{cacheSize, 0, 89, 166},
		{cacheSize, 1000, 43, 76},
	} {
		c := newCache(tc.copies)
		for range tc.waiters {
			c.wait("", "/")
		}
		charge, waiting := c.Charge(Connections), c.waiting[""]
		for c.FitsIncomplete(handshake) {
			c.AddIncomplete(handshake)
			charge.Set(charge.Size() + handshake)
		}
		if got, kept := charge.Size()/mib, c.copies.Load()/mib; got != tc.gotMiB || kept != tc.keptMiB || c.waiting[""] != waiting {
			t.Errorf("%+v: they got %d MiB, and %d MiB of copies are left", tc, got, kept)
		}
		if !c.FitsIncomplete(10 << 10) {
			t.Errorf("%+v: no room is left for a plain connection", tc)
		}
	}
}

func TestAWaiterWithRoomToSpareCostsOnlyItsTicket(t *testing.T) {
	c, req := newCache(cacheSize), &object.Request{Target: "/"}
	var crowd []func() bool
	for range 1000 {
		crowd = append(crowd, c.wait("", "/stuck"))
	}
	for _, leave := range crowd {
		leave()
	}
	ctx := t.Context()
	if n := testing.AllocsPerRun(100, func() { c.Waiting().EnterRequest(ctx, req, 0, func(error) {}).Leave() }); n > 1 {
		t.Errorf("%v allocations", n)
	}
}
