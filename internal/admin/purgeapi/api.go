// Package purgeapi has the ways to ask for an invalidation: HTTP methods on the
// client address, and JSON, Fastly's routes and gRPC on the admin address. Each
// decides who asks, reads the rules, and hands them to the same Invalidator.
package purgeapi

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/observe/logs"
)

const (
	// maxPending bounds the invalidations under way. Past it, a flood is told to try again.
	maxPending = 1024
	// Of those, only so many bytes of requests are read and carried out at once, and the rest
	// wait their turn: a rule takes many times its size, on every node. Small ones never wait for each other.
	maxWorking  = maxPending * leastWeight
	leastWeight = 512
	// invalidationTimeout bounds one invalidation, which its client's leaving does not end.
	invalidationTimeout = 10 * time.Second
)

var errTooLarge = errors.New("large invalidations are coming faster than they can be applied; try again")

// API takes invalidations from outside the cluster.
type API struct {
	to          purge.Invalidator
	access      Access
	pending     chan struct{}
	working     *semaphore.Weighted
	refusedLine *logs.Limited
}

// New returns the ways in to the invalidator.
func New(to purge.Invalidator, access Access, log *slog.Logger) *API {
	return &API{
		to: to, access: access, pending: make(chan struct{}, maxPending), working: semaphore.NewWeighted(maxWorking),
		refusedLine: logs.NewLimited(log, "refused an invalidation"),
	}
}

// invalidate reads a request's rules and carries them out, for a caller who may ask for that.
// size is that of the request, or negative if that is not known.
func (a *API) invalidate(ctx context.Context, by string, size int64, read func() ([]purge.Rule, error)) answer {
	select {
	case a.pending <- struct{}{}:
		defer func() { <-a.pending }()
	default:
		return a.refuse(http.StatusServiceUnavailable, by, fmt.Errorf("%d invalidations are under way already; try again", maxPending))
	}
	// Some WordPress plugins, and older Magento, hang up without waiting for the reply.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), invalidationTimeout)
	defer cancel()
	if size < 0 {
		size = maxWorking / 8
	}
	weight := min(max(size, leastWeight), maxWorking)
	if a.working.Acquire(ctx, weight) != nil {
		return a.refuse(http.StatusServiceUnavailable, by, errTooLarge)
	}
	defer a.working.Release(weight)

	rules, err := read()
	if errors.Is(err, errOtherSite) {
		return a.refuse(http.StatusForbidden, by, err)
	} else if err != nil {
		return a.refuse(http.StatusBadRequest, by, err)
	}
	// A short pattern can compile to a large one, which must not be kept waiting.
	var compiled int64
	for i := range rules {
		compiled += int64(rules[i].Size())
	}
	if extra := compiled/16 - weight; extra > 0 {
		if !a.working.TryAcquire(extra) {
			return a.refuse(http.StatusServiceUnavailable, by, errTooLarge)
		}
		defer a.working.Release(extra)
	}
	result, err := invalidateAll(ctx, a.to, rules, by)
	if err != nil {
		return failed(http.StatusServiceUnavailable, fmt.Errorf("the invalidation may not have been recorded; try again: %w", err))
	}
	return recorded(result)
}

// refuse logs too: many clients drop the reply, and their operator would see only pages that stay old.
func (a *API) refuse(status int, by string, cause error) answer {
	a.refusedLine.Warn("by", by, "status", status, "cause", cause)
	return failed(status, cause)
}
