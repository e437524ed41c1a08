// Package policy declares the hooks that the tiers call at each step of a request
// and of a fetch, and implements them from the operator's settings.
//
// The tiers own the mechanisms: collapsing, storing, the stale tag. Whatever a
// site might want otherwise is decided here.
package policy

import (
	"context"
	"time"

	"github.com/coldframe-cache/coldframe/internal/freshness"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/origin"
)

// Client is the hooks that run at the edge. They run for hits too, so they
// must not block, and may keep nothing that the request borrows.
type Client interface {
	// Receive turns the client's request into the one that the origin would get,
	// and sets its key. It reports false if it has answered in reply instead.
	Receive(req *object.Request, reply *object.Reply) bool
	// Hit reports whether a copy that the edge could serve will do for the request.
	Hit(req *object.Request, c *object.Copy, now object.Instant) bool
	ErrorPager
}

// Backend is the hooks that run at the shield.
type Backend interface {
	// Screen returns a response if the request must go no further.
	Screen(req *object.Request) *object.Response
	// Decide is the stale decision for the request's copy, which may be nil.
	Decide(req *object.Request, c *object.Copy, now object.Instant) freshness.Decision
	// Patience is how long a request with a usable copy waits for a fetch, and
	// how long the fetch may go without a head before another is started beside it.
	Patience(req *object.Request) (wait, overdue time.Duration)
	// Fetch sends the request to its origin.
	Fetch(ctx context.Context, req *object.Request) (*origin.Response, error)
	// Response makes the origin's response into the shield's, or into a failure.
	Response(f *Fetch) *object.Response
	// Revive returns the copy as it is after a fetch has failed to refresh it.
	Revive(c *object.Copy, now object.Instant) *object.Copy
	ErrorPager
}

// ErrorPager makes the response that stands for a failure.
type ErrorPager interface {
	// ErrorPage returns it. cause is for the client to see.
	ErrorPage(req *object.Request, cause string) *object.Response
}

// Fetch is what the Response hook has to go on.
type Fetch struct {
	Request *object.Request
	// Response is the origin's. After a 304 it is the stored response, brought up to date.
	Response *origin.Response
	Timing   freshness.Timing
	// Covered is set if a usable copy could be served instead.
	Covered bool
}

// Origin is where the built-in policy sends requests.
type Origin interface {
	Do(ctx context.Context, req *object.Request) (*origin.Response, error)
	Sick() bool
}
