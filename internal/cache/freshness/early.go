package freshness

import (
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// MaxLead is the longest before its expiry that a hot copy is refreshed.
const MaxLead = 5 * time.Second

// Lead returns how long before its expiry a hot copy is refreshed, or 0 if it is left to expire.
//
// It is a fifth of the ttl, or more if the last fetch took too long for that. Either way
// a new copy arrives once in four fifths of the ttl at most, which is a quarter more fetches.
func Lead(c *object.Copy) time.Duration {
	if c.Life.TTL < time.Second || c.StaleAtOrigin {
		return 0
	}
	took := c.Life.Born.Sub(c.Fetched)
	return min(max(c.Life.TTL/5, took+c.Life.TTL/10), c.Life.TTL*2/3, MaxLead)
}

// DueEarly reports whether a shield is to refresh a fresh copy now, given that an edge has asked for that.
func DueEarly(c *object.Copy, now object.Instant) bool {
	// The edge's copy may be a little older than the shield's. And a copy that came from another
	// cache near the end of its ttl would only be fetched again with as little left.
	return c.Life.Left(now) < 2*Lead(c) && now.Sub(c.Fetched) >= c.Life.TTL/2
}
