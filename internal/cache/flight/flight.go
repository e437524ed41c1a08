package flight

import (
	"context"
	"errors"

	"github.com/coldframe-cache/coldframe/internal/cache/body"
	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/panics"
)

// maxInterim is how many 1xx heads wait for the requester. More are dropped.
const maxInterim = 8

// A flight is one fetch. It belongs to the object and not to the request that
// caused it, so it runs in a goroutine of its own and may outlive that request.
type flight struct {
	group *Group
	req   *object.Request
	held  *object.Copy
	// watch has the log position from before the lookup that led to this fetch.
	watch *purge.Watch
	began object.Instant
	// alone is set if nobody may queue for the head.
	alone bool
	// aside is set if the outcome says nothing about the stored copies: see launch.
	aside  bool
	ctx    context.Context
	cancel context.CancelFunc

	body    *body.Growing
	interim chan *object.Head
	// headed is closed once response is set. settled is closed after it, once
	// the body is whole, cut or known not to be stored.
	headed, settled chan struct{}
	// cut is why the body was cut, if that is what settled it.
	cut error
	// collecting is set before the head of a body that is to be stored. It ends when that is no longer being read for the store.
	collecting context.Context

	// The group's lock guards the rest.

	attendance
	open bool
	// variant is whom the flight is expected to answer, and after the head, whom it does.
	variant  object.Variant
	response *object.Response
	// refusal is set if the response is expected to be for the requester alone.
	refusal object.Refusal
	// foretold is made by the first to join, and closed when that or the variant changes before the head.
	foretold chan struct{}
	// awaited is set while the requester waits for the head.
	awaited bool
	// raw is the body of a response that only the requester wants, until it takes it.
	raw *ownedBody
}

// run takes the fetch from its start to its end.
func (f *flight) run() {
	defer f.req.PolicyRef.Release()
	defer f.end()
	defer f.endPending()
	defer panics.Recover(f.abandon)
	resp := f.fetch()
	if f.dropsResponse(resp) {
		resp.Close()
		return
	}
	f.note(resp)
	if after := resp.AfterNote; after != nil {
		resp.AfterNote = nil
		after()
	}

	src := resp.Stream
	switch {
	case src == nil:
		f.keep(resp, resp.Copy)
		f.publish(resp, false)
		close(f.settled)
	case !resp.Share && !resp.Store:
		// One reader and no copy: the requester reads from upstream itself.
		f.handOver(resp, &ownedBody{Stream: src, cancel: f.cancel})
		return
	case resp.Store:
		f.collect(resp, src)
	default:
		f.publish(resp, false)
		f.relay(src)
	}
	resp.Close()
	f.cancel()
}

// fetch returns the head. The held copy stays on the books until then, and is let go after.
func (f *flight) fetch() *object.Response {
	if f.held != nil {
		f.held.Body.Retain(object.ByFetch)
		defer f.held.Body.Release(object.ByFetch)
	}
	resp := f.group.upstream.Fetch(f.ctx, f.req, f.held)
	f.describe(resp)
	f.watch.Headed(resp.Copy, f.held)
	f.held = nil
	return resp
}

// describe completes the response with what this tier knows.
func (f *flight) describe(resp *object.Response) {
	c := *resp.Copy
	c.Key, c.Fetched, c.Body = f.req.Key, f.began, f.group.cache.Bodies.Track(c.Body)
	if resp.Failed() {
		// It says nothing about other variants, which may well have usable copies.
		if c.Variant.Vary == "" {
			c.Variant.Vary = f.variant.Vary
		}
		resp.Store = resp.Store && !f.alone
	}
	if resp.Store && !resp.Failed() {
		c.Variant.Vary = f.group.store.CompleteVary(f.req, c.Variant.Vary)
	}
	c.Variant = freshness.VariantOf(f.req, c.Variant.Vary)
	resp.Copy = &c
	if resp.Store && c.Length > f.group.cache.MaxObject {
		resp.Store, resp.Refusal = false, object.TooLarge
	}
}

// keep stores the whole copy, if it may be stored, as the invalidations since the fetch began leave it.
func (f *flight) keep(resp *object.Response, c *object.Copy) {
	if resp.Store {
		if len(c.Header)+len(c.Hidden)+len(c.Trailer()) > memory.UsualHead {
			// Filing many tags is slow, so flights can queue here. The charge holds back the heads that would join them.
			charge := f.group.cache.Budget.HeadCharge()
			defer charge.Release()
			charge.Set(memory.WorkCost(c.Header, c.Hidden, c.Trailer()))
		}
		f.watch.Admit(c, func(c *object.Copy) { f.group.store.Put(f.req, c) })
	}
}

// publish wakes the waiters. While the flight stays open, latecomers can join it for its body.
func (f *flight) publish(resp *object.Response, open bool) {
	g := f.group
	g.mu.Lock()
	defer g.mu.Unlock()
	f.response, f.variant = resp, resp.Copy.Variant
	if open {
		g.admit(f)
	} else {
		g.dismiss(f)
	}
	close(f.headed)
}

func (f *flight) handOver(resp *object.Response, body *ownedBody) {
	f.group.mu.Lock()
	awaited := f.awaited
	if awaited {
		f.raw = body
	}
	f.group.mu.Unlock()
	if !awaited {
		body.Close()
	}
	f.publish(resp, false)
	close(f.settled)
}

// collect publishes a response that is to be stored, and reads its body whether or not anyone else reads it.
func (f *flight) collect(resp *object.Response, src object.Stream) {
	var collected context.CancelFunc
	f.collecting, collected = context.WithCancel(f.ctx)
	f.publish(resp, resp.Share)
	whole, err := f.body.Collect(src, resp.Copy.Length)
	f.endPending()
	collected()
	switch {
	case err == nil:
		c := *resp.Copy
		c.Length = whole.Len()
		c.SetBody(whole, src.Trailer())
		f.keep(resp, &c)
		f.land()
		f.body.Finish(c.Trailer(), nil)
		close(f.settled)

	case errors.Is(err, body.ErrTooLarge), errors.Is(err, body.ErrNoRoom):
		if !resp.Failed() {
			f.retire()
			if errors.Is(err, body.ErrTooLarge) {
				f.mark(resp, object.TooLarge)
			}
		}
		f.land()
		f.relay(src)

	default:
		if !resp.Failed() {
			f.failed()
		}
		f.cut = err
		f.land()
		f.body.Finish("", err)
		close(f.settled)
	}
}

// relay passes on a body that is not to be stored. The flight is closed to joiners.
func (f *flight) relay(src object.Stream) {
	close(f.settled)
	if err := f.body.Relay(src); err != nil {
		f.body.Finish("", err)
		return
	}
	f.body.Finish(src.Trailer(), nil)
}

// failed tells the tier, unless it was we who ended the fetch.
func (f *flight) failed() {
	if f.ctx.Err() == nil && !f.aside {
		f.group.upstream.Failed(f.req)
	}
}

func (f *flight) land() {
	f.group.mu.Lock()
	defer f.group.mu.Unlock()
	f.group.dismiss(f)
}

func (f *flight) end() {
	g := f.group
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.flying[f.req.Key]--; g.flying[f.req.Key] == 0 {
		delete(g.flying, f.req.Key)
	}
	if f.dropped {
		g.room().AddLeaving(-f.cost)
	}
}

// Inform passes a 1xx on to the requester, which may have left.
func (f *flight) Inform(head object.Head) {
	select {
	case f.interim <- &head:
	default:
	}
}

// Hint lets the waiters that will have no use for the response go their own way now.
func (f *flight) Hint(forecast object.CacheabilityHint) {
	g := f.group
	g.mu.Lock()
	defer g.mu.Unlock()
	if forecast.Refusal != object.NotRefused {
		f.refusal = forecast.Refusal
		g.dismiss(f)
	} else {
		f.variant = freshness.VariantOf(f.req, forecast.Vary)
	}
	if f.foretold != nil {
		close(f.foretold)
		f.foretold = nil
	}
}

// ownedBody is a body whose reader has taken over the fetch.
type ownedBody struct {
	object.Stream
	cancel context.CancelFunc
	// unbind, if set, parts the fetch from the reader's context, which may outlive it.
	unbind func() bool
}

func (b *ownedBody) Close() error {
	if b.unbind != nil {
		b.unbind()
	}
	defer b.cancel()
	return b.Stream.Close()
}
