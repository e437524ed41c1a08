package freshness

import (
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// MaxLead is the longest before its expiry that a hot copy is refreshed.
const MaxLead = 5 * time.Second

// Lead returns how long before its expiry a hot copy is refreshed, or 0 if it is left to expire.
// A fifth of the ttl costs the origin at most a quarter more fetches.
func Lead(c *object.Copy) time.Duration {
	if c.Life.TTL < time.Second || c.Tagged {
		return 0
	}
	return min(c.Life.TTL/5, MaxLead)
}

// DueEarly reports whether a shield is to refresh a fresh copy now, given that an edge has asked for that.
func DueEarly(c *object.Copy, now object.Instant) bool {
	// The edge's copy may be a little older than the shield's. And a copy that came from another
	// cache near the end of its ttl would only be fetched again with as little left.
	return c.Life.Left(now) < 2*Lead(c) && now.Sub(c.Fetched) >= c.Life.TTL/2
}
