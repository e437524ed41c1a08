package memory

import (
	"cmp"
	"context"
	"strings"
	"sync/atomic"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// RequestCost is what a request takes for as long as it waits, such as its connection. Only the
// request's owner knows that, so it travels in the context to wherever the waiting is done.
// It counts once, however many tickets the request has.
type RequestCost struct {
	// A RequestCost is itself the context that carries it, which saves an allocation.
	context.Context
	bytes  int64
	parent *RequestCost
	// page is the URL under which the request waits for all its ESI fragments, or "".
	page string
	// tickets is guarded by the waiting room's lock.
	tickets int
	shed    atomic.Bool
}

type requestCostKey struct{}

// WithRequestCost returns a context whose waits cost so many bytes more than those of ctx.
func WithRequestCost(ctx context.Context, bytes int64) (context.Context, *RequestCost) {
	c := &RequestCost{Context: ctx, bytes: bytes, parent: requestCostOf(ctx)}
	if c.parent != nil {
		c.page = c.parent.page
	}
	return c, c
}

// Value implements context.Context.
func (c *RequestCost) Value(key any) any {
	if key == (requestCostKey{}) {
		return c
	}
	return c.Context.Value(key)
}

// AdmitPage returns the context for the fragments of an ESI page, which takes so many bytes while they wait.
// It reports false if they would be shed, so that the page can be refused before its head is sent.
func (r *WaitingRoom) AdmitPage(ctx context.Context, page *object.Request, bytes int64) (_ context.Context, admitted bool) {
	ctx, cost := WithRequestCost(ctx, bytes)
	if cost.page != "" {
		return ctx, true // it is a fragment itself
	}
	cost.page, admitted = strings.Clone(URLOf(page)), true
	r.Enter(cost.page, 0, cost, func() { admitted = false }).Leave()
	return ctx, admitted
}

func requestCostOf(ctx context.Context) *RequestCost {
	c, _ := ctx.Value(requestCostKey{}).(*RequestCost)
	return c
}

// Shed reports whether one of the request's waits has been shed.
func (c *RequestCost) Shed() bool { return c.shed.Load() }

// addTickets counts a ticket more or less. For the first ticket and the last, it returns the bytes that begin or cease to wait.
func (c *RequestCost) addTickets(change int) int64 {
	if c == nil {
		return 0
	}
	before := c.tickets
	if c.tickets += change; before > 0 && c.tickets > 0 {
		return 0
	}
	return c.bytes + c.parent.addTickets(change)
}

// URLOf returns the name by which the waiting room groups the request with others.
func URLOf(req *object.Request) string { return cmp.Or(string(req.Key), req.Target) }
