package flight

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/object"
)

const (
	// maxRegroups is how often a request joins a flight for nothing before it goes
	// alone. Only an origin that keeps changing its Vary gets it that far.
	maxRegroups = 4
	// maxSkip is how much of a body that nobody stores is read only to reach a client's range.
	maxSkip = 1 << 20
)

// wait returns the request's own view of the flight's response, less its stream.
func (w *Waiter) wait(ctx context.Context, f *flight, requester bool, patience time.Duration) (*object.Response, error) {
	var slow <-chan time.Time
	if patience != Forever {
		timer := time.NewTimer(f.began.Add(patience).Sub(object.Now()))
		defer timer.Stop()
		slow = timer.C
	}
	if err := w.until(ctx, f, requester, f.headed, slow); err != nil {
		return nil, err
	}
	// Only the head shows whether a tag or a ban has overtaken the flight.
	if f.watch.Overtaken(w.arrived) {
		return nil, ErrAgain
	}
	resp := *f.response
	if !requester && w.declines(f, resp.Share && resp.Copy.Admits(w.req), resp.Refusal, &resp.Copy.Variant) || w.wantsFarRange(f, requester) {
		return nil, ErrAgain
	}
	if slow != nil && !w.joinOnly && resp.Stream != nil && resp.Share && resp.Store {
		if err := w.until(ctx, f, requester, f.settled, slow); err != nil {
			return nil, err
		}
		if f.cut != nil {
			return nil, fmt.Errorf("%w: %w", ErrCut, f.cut)
		}
	}
	resp.Report = w.report(&resp, requester)
	if !requester {
		resp.Personal, resp.Notes = "", nil
		if !resp.Failed() {
			resp.Hits = resp.Copy.CountHit()
		}
	}
	return &resp, nil
}

// until waits for done. Meanwhile the requester is sent any 1xx, and the others heed forecasts.
func (w *Waiter) until(ctx context.Context, f *flight, requester bool, done <-chan struct{}, slow <-chan time.Time) error {
	var interim chan *object.Head
	if requester && w.req.Requester != nil {
		interim = f.interim
	}
	for {
		var foretold chan struct{}
		if !requester {
			w.group.mu.Lock()
			pending, refusal, variant := f.response == nil, f.refusal, f.variant
			if f.foretold == nil {
				f.foretold = make(chan struct{})
			}
			foretold = f.foretold
			w.group.mu.Unlock()
			if pending && w.declines(f, refusal == object.NotRefused, refusal, &variant) {
				return ErrAgain
			}
		}
		select {
		case <-foretold:
		case head := <-interim:
			w.req.Requester.Inform(*head)
		case <-done:
			for len(interim) > 0 {
				w.req.Requester.Inform(*<-interim)
			}
			return nil
		case <-slow:
			if isClosed(done) {
				return nil
			}
			return ErrSlow
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// declines reports whether another's response is of no use to this request. If
// so, the waiter has learnt how to do better in the next round.
func (w *Waiter) declines(f *flight, share bool, refusal object.Refusal, variant *object.Variant) bool {
	switch {
	case share && freshness.Matches(w.req, variant):
		return false
	case share:
		w.vary = variant.Vary
	case f.req.Credentials != object.Anonymous && w.req.Credentials == object.Anonymous:
		// Without the requester's credentials, the others may yet share one fetch.
	case f.req.Restricted() && refusal == object.HasCredentials && w.regroups == 0:
		// The shield sends the first such request to the origin as it came. For the next, it makes an anonymous fetch.
	default:
		w.alone = cmp.Or(refusal, object.Private)
	}
	if w.regroups++; w.regroups >= maxRegroups {
		w.alone = cmp.Or(w.alone, object.VaryStar)
	}
	return true
}

// wantsFarRange reports whether the request had better take its range to the origin itself.
func (w *Waiter) wantsFarRange(f *flight, requester bool) bool {
	// A range that was sent along has been dealt with, but only for the request that it came from.
	if f.req.Conditional && requester || !FarRange(w.req, f.response) {
		return false
	}
	w.alone = object.RequestSpecific
	return true
}

// FarRange reports whether the request's range lies far into a whole body that is being read and not stored.
func FarRange(req *object.Request, resp *object.Response) bool {
	return req.Conditional && resp.Stream != nil && !resp.Store &&
		freshness.SelectPart(req.Header, &resp.Copy.Head, resp.Copy.Length, time.Now()).Start > maxSkip
}

func (w *Waiter) report(resp *object.Response, requester bool) object.Report {
	r := w.Forwarded()
	r.Status, r.Collapsed, r.Stored = resp.Report.Status, !requester, requester && resp.Store
	switch {
	case resp.Failed():
		r.Outcome, r.Stored = object.Error, false
	case resp.Report.Outcome == object.StaleOnError:
		r.Outcome = object.StaleOnError
	case !requester:
		r.Outcome = object.Collapsed
	}
	return r
}
