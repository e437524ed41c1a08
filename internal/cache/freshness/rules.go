// Package freshness holds the caching rules as pure functions: who may share a
// response, how long it lives, which requests it answers, and when it may be
// served stale. Nothing here reads a clock or does I/O.
package freshness

import (
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// Rules are the operator's settings that the functions depend on.
type Rules struct {
	// DefaultTTL, Grace and Keep are for responses that name none.
	DefaultTTL time.Duration
	Grace      time.Duration
	Keep       time.Duration
	Force      Force
	// NegativeTTL is the longest default or guessed ttl of a 4xx or 5xx.
	NegativeTTL time.Duration
	// TrustPublic lets requests with credentials fill and use the cache by the origin's headers alone.
	TrustPublic bool
	// HealthyGrace caps grace while the origin is not sick. Negative is no cap.
	HealthyGrace time.Duration
	// MaxRetryDelay is the longest pause between retries of a revived copy.
	MaxRetryDelay time.Duration
	// Strict follows RFC 9111 to the letter.
	Strict bool
}

// Force is the spans that the operator sets whatever the origin says. nil leaves one alone.
//
// It is about time only: what is private, sets a cookie or answers credentials is no more shared for it.
type Force struct{ TTL, Grace, Keep *time.Duration }

// on returns what is forced on a response. Never on an error: a file that is missing for a minute must not be for a year.
func (f Force) on(req *object.Request, status int) Force {
	if req.Credentials != object.Anonymous || status >= 400 || !heuristic(status) {
		return Force{}
	}
	return f
}
