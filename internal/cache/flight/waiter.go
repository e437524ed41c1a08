package flight

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/body"
	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/cache/store"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// Await ends without a response for one of these reasons, because its context ended, or
// with memory.ErrExhausted because the waiting room has shed the request.
var (
	// ErrAgain asks for another Lookup: the store has changed, or the flight's response is for others.
	ErrAgain = errors.New("look up again")
	// ErrSlow means that the waiter's patience ran out. The fetch goes on.
	ErrSlow = errors.New("the fetch is taking too long")
	// ErrCut means that the body was cut before a waiter with patience saw any of it.
	ErrCut = errors.New("the body was cut")
	// ErrNoFlight means that Join has found nothing to join.
	ErrNoFlight = errors.New("no fetch is under way")
)

// Forever is the patience of a waiter that has nothing to fall back on.
const Forever time.Duration = -1

// Waiter takes one request through its tier: Lookup, then Refresh or Await, and
// round again on ErrAgain. The request must not borrow.
type Waiter struct {
	group *Group
	req   *object.Request
	// arrived is the log position when the request did. It never moves, so a flight
	// that starts later always serves, and no stream of invalidations can starve the request.
	arrived purge.Position

	// What the last Lookup saw.
	since purge.Position
	// found is the record that the request selects, and held its copy unless that does not admit the request.
	found *store.Record
	held  *object.Copy

	// What earlier rounds have taught.
	looked bool
	vary   string
	// alone is why the request is to queue for nobody, if it is.
	alone    object.Refusal
	regroups int
	// varyMiss is set if the key has copies, but none for this request.
	varyMiss bool
	// joinOnly is set by Join.
	joinOnly bool
}

// Waiter returns a waiter for the request.
func (g *Group) Waiter(req *object.Request) *Waiter {
	w := &Waiter{group: g, req: req, arrived: g.log.Position()}
	if req.Options.Alone {
		w.alone = object.RequestSpecific
	}
	return w
}

// Counted says that the request has been looked up before, and is no new use of its copy.
func (w *Waiter) Counted() { w.looked = true }

// Lookup returns the request's copy, if there is one that is good for anything.
func (w *Waiter) Lookup(now object.Instant) *object.Copy {
	w.since = w.group.log.Position()
	if w.looked {
		w.found = w.group.store.Peek(w.req, object.Content)
	} else {
		w.found, w.looked = w.group.store.Get(w.req, object.Content), true
	}
	if w.held = w.found.Copy(); w.held != nil && !w.held.Admits(w.req) {
		w.held = nil
	}
	w.varyMiss = w.found == nil && w.group.store.Vary(w.req) != ""
	return alive(w.held, now)
}

// Alone makes the next Await a fetch for this request only, which owes nothing to a stored copy.
func (w *Waiter) Alone() {
	if w.held, w.alone = nil, object.RequestSpecific; w.req.Restricted() {
		w.alone = object.HasCredentials
	}
}

func alive(c *object.Copy, now object.Instant) *object.Copy {
	if c == nil || c.Dead(now) {
		return nil
	}
	return c
}

// Refresh sees to it that a fetch for the copy is under way, and does not wait for
// it. One that has had no head for the overdue time no longer counts: its
// connection may be dead, with the origin long since back.
func (w *Waiter) Refresh(overdue time.Duration) {
	g, now := w.group, object.Now()
	g.mu.Lock()
	defer g.mu.Unlock()
	f := g.find(w.req, w.arrived)
	switch {
	case f != nil && (f.response != nil || now.Sub(f.began) < overdue):
	case w.held == nil || g.store.Peek(w.req, object.Content) != w.found:
	case w.req.Credentials != object.Anonymous && w.held.Failures == 0 && g.marked(w.req, now) != object.NotRefused:
		// These credentials are known to spoil the fetch, so it would refresh nothing.
	default:
		if f != nil {
			g.dismiss(f)
		}
		w.launch(behind)
	}
}

// Fill sees to it that a fetch is under way, unless the store has changed since the last Lookup.
// Unlike Refresh it needs no copy, and heeds no marker. It does not wait.
func (w *Waiter) Fill() {
	g := w.group
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.find(w.req, w.arrived) == nil && g.store.Peek(w.req, object.Content) == w.found {
		w.launch(behind)
	}
}

// Join is Await for a request that starts no fetch, and heeds no marker. Its patience is for the head only.
func (w *Waiter) Join(ctx context.Context, patience time.Duration) (*object.Response, error) {
	g := w.group
	place, err := g.enter(ctx, w.req)
	if err != nil {
		return nil, err
	}
	g.mu.Lock()
	f := g.find(w.req, w.arrived)
	if f == nil {
		changed := g.store.Peek(w.req, object.Content) != w.found
		g.mu.Unlock()
		if place.leave(); changed {
			return nil, ErrAgain
		}
		return nil, ErrNoFlight
	}
	reader := f.addWaiter()
	g.mu.Unlock()
	w.joinOnly = true
	return w.receive(ctx, place, f, reader, false, patience)
}

// Retry is Refresh after ErrSlow. A fetch that went alone has nobody queueing for it, and needs no other.
func (w *Waiter) Retry(overdue time.Duration) {
	if w.alone == object.NotRefused {
		w.Refresh(overdue)
	}
}

// Await joins or starts a flight, and returns its response.
//
// A waiter with a copy to fall back on gives a patience, which counts from the
// start of the fetch. It is handed no body that could still be cut, unless that
// body is not being stored.
func (w *Waiter) Await(ctx context.Context, patience time.Duration) (*object.Response, error) {
	now := object.Now()
	if failure := w.heldFailure(now); failure != nil {
		return &object.Response{Copy: failure, Share: true, Store: true, Report: object.Report{Outcome: object.Error}}, nil
	}
	place, err := w.group.enter(ctx, w.req)
	if err != nil {
		return nil, err
	}
	f, reader, requester := w.board(now)
	if f == nil {
		place.leave()
		return nil, ErrAgain
	}
	if requester {
		place.ticket.StartedFetch(f.cost)
	}
	return w.receive(ctx, place, f, reader, requester, patience)
}

// receive waits for the flight's response, and attaches the body.
func (w *Waiter) receive(ctx context.Context, place *place, f *flight, reader *body.Reader, requester bool,
	patience time.Duration,
) (*object.Response, error) {
	// Most responses come whole, and have no use for the reader.
	var reading, stillWaiting bool
	defer func() {
		if !reading {
			reader.Close()
		}
		if !stillWaiting {
			place.leaveFlight(f)
		}
	}()

	if forecast := (object.CacheabilityHint{Refusal: w.alone, Vary: w.vary}); w.req.Requester != nil && forecast != (object.CacheabilityHint{}) {
		w.req.Requester.Hint(forecast)
	}
	resp, err := w.wait(place.ctx, f, requester, patience)
	var raw *ownedBody
	if requester {
		w.group.mu.Lock()
		raw, f.raw, f.awaited = f.raw, nil, false
		w.group.mu.Unlock()
	}
	switch wanted := err == nil && resp.Stream != nil; {
	case raw != nil && wanted:
		resp.Stream, raw.unbind = raw, context.AfterFunc(ctx, f.cancel)
	case raw != nil:
		raw.Close()
	case wanted && f.collecting != nil:
		resp.Stream, reading, stillWaiting = place.leaveAfter(f, reader.Until(place.ctx)), true, true
	case wanted:
		resp.Stream, reading = reader.Until(ctx), true
	}
	return resp, err
}

// heldFailure returns the failure that is being held for the request, or nil.
func (w *Waiter) heldFailure(now object.Instant) *object.Copy {
	if failure := w.group.store.Peek(w.req, object.Failure).Copy(); failure != nil && failure.Life.Fresh(now) && failure.Admits(w.req) {
		return failure
	}
	return nil
}

// board finds or starts the request's flight. It returns nil if the store has changed since the lookup.
func (w *Waiter) board(now object.Instant) (f *flight, r *body.Reader, requester bool) {
	g := w.group
	g.mu.Lock()
	defer g.mu.Unlock()
	w.alone = cmp.Or(w.alone, g.marked(w.req, now), w.excluded(now))
	alone := w.alone != object.NotRefused
	if !alone {
		if f = g.find(w.req, w.arrived); f != nil {
			w.vary = f.variant.Vary
			return f, f.addWaiter(), false
		}
		if g.store.Peek(w.req, object.Content) != w.found || w.heldFailure(now) != nil {
			return nil, nil, false
		}
		// The origin's answer to a HEAD would be of no use to others.
		alone = w.req.Method == "HEAD"
	}
	// The flight takes g.mu to publish its head, so it cannot outrun this reader.
	if alone {
		f = w.launch(apart)
	} else {
		f = w.launch(together)
	}
	f.awaited = true
	return f, f.addWaiter(), true
}

// excluded returns a refusal if the request's credentials are known to keep it from any fetch but its own.
func (w *Waiter) excluded(now object.Instant) object.Refusal {
	if w.req.Restricted() && w.held == nil && (w.req.Credentials == object.Authorized || alive(w.found.Copy(), now) != nil) {
		return object.HasCredentials
	}
	return object.NotRefused
}

// company is whom a flight is for.
type company uint8

const (
	// together is for the requester and whoever joins, apart for the requester alone,
	// and behind for whoever joins: the requester has been served a stale copy.
	together company = iota
	apart
	behind
)

// launch starts a flight. g.mu is held.
func (w *Waiter) launch(company company) *flight {
	g, now, alone := w.group, object.Now(), company == apart
	ctx, cancel := context.WithCancel(g.ctx)
	f := &flight{
		group: g, held: alive(w.held, now), watch: g.log.Watch(w.req.Key, w.since), began: now, alone: alone,
		ctx: ctx, cancel: cancel,
		body:    g.cache.Bodies.NewGrowing(cancel),
		interim: make(chan *object.Head, maxInterim),
		headed:  make(chan struct{}),
		settled: make(chan struct{}),
	}
	if w.vary == "" {
		w.vary = g.vary(w.req)
	}
	f.variant = freshness.VariantOf(w.req, w.vary)
	if alone || company == together && w.req.AsSent() {
		// The response is likely to be for this client only, so the origin may as well see all that it asked.
		f.req = new(*w.req)
	} else {
		f.req = w.req.Whole()
	}
	if !alone {
		g.admit(f)
	}
	// What one user gets must neither retire nor revive the copy that strangers get.
	f.aside = w.req.AsSent() && f.held == nil
	g.flying[w.req.Key]++
	f.req.Requester, f.req.State, f.req.Background = f, nil, company == behind
	f.req.PolicyRef.Retain()
	if f.beginPending(); company == behind {
		f.takeTicket()
	}
	g.start(f)
	return f
}

// Forwarded reports why the last Lookup could not answer the request.
func (w *Waiter) Forwarded() object.Report {
	switch {
	case w.held == nil && w.found != nil:
		return object.Report{Outcome: object.Miss, Forward: object.ForwardRequest}
	case w.held != nil && w.held.Life.Fresh(object.Now()):
		return object.Report{Outcome: object.Expired, Forward: object.ForwardRequest}
	case w.held != nil:
		return object.Report{Outcome: object.Expired, Forward: object.ForwardStale}
	case w.varyMiss:
		return object.Report{Outcome: object.Miss, Forward: object.ForwardVaryMiss}
	}
	return object.Report{Outcome: object.Miss, Forward: object.ForwardURIMiss}
}
