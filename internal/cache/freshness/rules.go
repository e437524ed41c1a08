// Package freshness holds the caching rules as pure functions: who may share a
// response, how long it lives, which requests it answers, and when it may be
// served stale. Nothing here reads a clock or does I/O.
package freshness

import "time"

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
