package flight

import (
	"context"
	"errors"
	"sync"

	"github.com/coldframe-cache/coldframe/internal/cache/body"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// This file keeps flights and their waiters within the budget's waiting room.
//
// A flight is pending until it has its head, and if it stores the body, until it has that too. Meanwhile
// each of its waiters has a ticket. A pending flight with no waiters, such as a refresh, has a ticket of its own.

// Limits are what the tiers' flights differ in.
type Limits struct {
	// FetchCost returns the memory that a fetch takes while it waits.
	FetchCost func(*object.Request) int64
	// MaxAbandoned is how many flights may go on waiting for a head after their last client has gone.
	// They fill the cache for the next client, but each keeps a connection from those that are wanted now.
	MaxAbandoned int
}

// accounting is a flight's part in the waiting room. The group's lock guards it.
type accounting struct {
	waiters int
	pending bool
	cost    int64
	// ticket is set while a pending flight has no waiters. With waiters, its cost is added to the room directly.
	ticket *memory.Ticket
	// abandoned is set while the flight is counted in the group's abandoned.
	abandoned bool
	// dropped is set once the fetch has been cancelled for want of waiters.
	dropped bool
}

func (g *Group) room() *memory.WaitingRoom { return g.cache.Budget.Waiting() }

// beginPending adds a new flight's cost to the room. g.mu is held.
func (f *flight) beginPending() {
	f.pending, f.cost = true, f.group.limits.FetchCost(&f.req)
	f.group.room().Add(f.cost)
}

// endPending takes that out again, unless it has done so already. g.mu is held.
func (f *flight) endPending() {
	if f.pending {
		f.returnTicket()
		f.group.room().Add(-f.cost)
		f.pending = false
	}
}

// headArrived finishes a flight that has been dropped. Its response is most likely
// the failure that cancelling has caused, and must not be stored.
func (f *flight) headArrived(resp *object.Response) {
	f.group.mu.Lock()
	defer f.group.mu.Unlock()
	if resp.Stream == nil || !resp.Store {
		f.endPending()
	}
	if f.endAbandoned(); f.dropped {
		f.advance(finished)
	}
}

// takeTicket lets the room shed a flight that has no waiters. g.mu is held.
func (f *flight) takeTicket() {
	g := f.group
	g.room().Add(-f.cost)
	f.ticket = g.room().Enter(memory.URLOf(&f.req), f.cost, nil, func() {
		go func() { // the room may be called with g.mu held
			g.mu.Lock()
			defer g.mu.Unlock()
			if f.pending && f.waiters == 0 {
				f.drop()
			}
		}()
	})
}

// returnTicket undoes takeTicket, if that was called. g.mu is held.
func (f *flight) returnTicket() {
	if f.ticket != nil {
		f.ticket.Leave()
		f.ticket = nil
		f.group.room().Add(f.cost)
	}
	f.endAbandoned()
}

// endAbandoned lets another flight be abandoned in this one's place. g.mu is held.
func (f *flight) endAbandoned() {
	if f.abandoned {
		f.abandoned = false
		f.group.abandoned--
	}
}

// drop cancels the fetch. Nobody can join it afterwards, so nobody sees it fail. g.mu is held.
func (f *flight) drop() {
	f.dropped = true
	f.group.room().AddLeaving(f.cost)
	f.endPending()
	f.group.setOpen(f, false)
	f.cancel()
}

// addWaiter must be followed by membership.leave. g.mu is held.
func (f *flight) addWaiter(requester bool) membership {
	f.waiters++
	f.awaited = f.awaited || requester
	f.returnTicket()
	if f.body != nil {
		f.readers = append(f.readers, f.body.NewReader())
	}
	m := membership{flight: f, requester: requester, fetches: requester && f.fetchedByRequester}
	if !m.fetches {
		m.changed = f.listen()
	}
	return m
}

// removeWaiter decides what becomes of a flight that loses its last waiter. cause is why that
// waiter's context has ended, or nil if it has not. g.mu is held.
func (f *flight) removeWaiter(cause error) {
	g := f.group
	if f.waiters--; f.waiters > 0 || !f.pending {
		return
	}
	switch {
	case errors.Is(cause, memory.ErrExhausted):
		f.drop()
	case cause == nil, f.response != nil:
		f.takeTicket()
	case f.alone, f.refusal != object.NotRefused:
		f.drop() // it was for that request only
	case g.abandoned >= g.limits.MaxAbandoned:
		f.drop()
	default:
		f.takeTicket()
		f.ticket.Abandon()
		f.abandoned = true
		g.abandoned++
	}
}

// enter puts a request in the waiting room. It fails if the request is shed at once.
func (g *Group) enter(ctx context.Context, req *object.Request) (*memory.Ticket, error) {
	ticket := g.room().EnterRequest(ctx, req, 0, nil)
	if ticket.WasShed() {
		ticket.Leave()
		return nil, memory.ErrExhausted
	}
	return ticket, nil
}

// endCause returns why a waiter has had to give up, or nil if it has not.
func endCause(ctx context.Context, ticket *memory.Ticket) error {
	switch {
	case ticket.WasShed():
		return memory.ErrExhausted
	case ctx.Err() != nil:
		return context.Cause(ctx)
	}
	return nil
}

// readWithTicket returns the body for a waiter that keeps its ticket while the flight is collecting that.
func (f *flight) readWithTicket(ctx context.Context, ticket *memory.Ticket, reader *body.Reader) object.Stream {
	ctx, cancel := context.WithCancelCause(ctx)
	ticket.CancelOnShed(cancel)
	stream := reader.Until(ctx)
	unbind := context.AfterFunc(f.collecting, ticket.Leave)
	leave := sync.OnceFunc(func() {
		unbind()
		cause := context.Cause(ctx)
		ticket.Leave()
		cancel(nil)
		f.group.mu.Lock()
		defer f.group.mu.Unlock()
		f.removeWaiter(cause)
	})
	// An owner that has panicked closes nothing.
	unwatch := context.AfterFunc(ctx, leave)
	return object.OnClose(stream, func() {
		unwatch()
		leave()
	})
}

// Wait calls wait with a ticket in the waiting room. If the request is shed, the
// context that wait is given ends with memory.ErrExhausted.
func (g *Group) Wait(ctx context.Context, req *object.Request, wait func(context.Context) error) error {
	ticket, err := g.enter(ctx, req)
	if err != nil {
		return err
	}
	defer ticket.Leave()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	ticket.CancelOnShed(cancel)
	return wait(ctx)
}
