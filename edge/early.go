package edge

import (
	"encoding/binary"
	"sync/atomic"

	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// A hot copy is refreshed just before it expires, so that a healthy origin's page is rarely served stale.
// The edge sees the hits, and so it is the edge that asks for that. The shield decides.

// hotHits is how many hits a copy needs near the end of its ttl, before the one that starts its refresh.
const hotHits = 3

// expiring counts the hits on copies that are about to expire. A copy takes the slot that its
// identity picks. Races can lose a count or a refresh, which only lets that copy expire as any other does.
type expiring [4096]struct {
	id      atomic.Uint64
	expires atomic.Int64
	// hits stops at hotHits, so a hot copy's readers do not keep writing it. It is -1 once the refresh has been asked for.
	hits atomic.Int32
}

// due counts a hit on a fresh copy, and reports true for one hit at most: the one that is to start the refresh.
func (t *expiring) due(c *object.Copy, now object.Instant) bool {
	left, lead := c.Life.Left(now), freshness.Lead(c)
	if left >= 2*lead {
		return false
	}
	id := binary.LittleEndian.Uint64(c.ID[:])
	slot := &t[id%uint64(len(t))]
	switch hits := slot.hits.Load(); {
	case slot.id.Load() != id || int64(now) >= slot.expires.Load(): // a 304 keeps the identity
		slot.hits.Store(1)
		slot.expires.Store(int64(now.Add(left)))
		slot.id.Store(id)
	case hits == hotHits:
		return left < lead && slot.hits.CompareAndSwap(hits, -1)
	case hits > 0:
		slot.hits.CompareAndSwap(hits, hits+1)
	}
	return false
}

// refreshEarly has the shield refresh the copy in the background, if it is hot and about to expire.
// VCL keeps Varnish's behaviour, which is to wait for the expiry.
func (e *Edge) refreshEarly(req *object.Request, c *object.Copy, now object.Instant) {
	if c.Life.Left(now) >= 2*freshness.MaxLead || c.Key.Opaque() || !e.expiring.due(c, now) {
		return
	}
	early := req.Clone()
	early.State, early.Notes, early.Options = nil, nil, object.LookupOptions{Early: true}
	waiter := e.flights.Waiter(early)
	if current := waiter.Lookup(now); current != nil && *current == *c {
		waiter.Fill()
	}
}
