package edge

import (
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// refreshes returns when, in the copy's life, hits at the interval ask for its refresh.
func refreshes(t *expiring, c *object.Copy, interval time.Duration) (at []time.Duration) {
	for age := time.Duration(0); age < c.Life.TTL; age += interval {
		if t.due(c, c.Life.Born.Add(age)) {
			at = append(at, age)
		}
	}
	return at
}

func TestAHotCopyIsRefreshedOnceNearItsEnd(t *testing.T) {
	const ms = time.Millisecond
	for _, tt := range []struct{ ttl, took, interval, want time.Duration }{
		{time.Second, 0, 10 * ms, 810 * ms},
		{time.Second, 400 * ms, 10 * ms, 510 * ms},
		{time.Hour, 0, time.Second, time.Hour - 4*time.Second},
		{time.Second, 0, 300 * ms, 0},
		{time.Hour, 0, 7 * time.Second, 0},
		{500 * ms, 0, ms, 0},
	} {
		table := new(expiring)
		c := &object.Copy{ID: object.NewID(), Life: object.Lifetime{TTL: tt.ttl}}
		// A 304 starts a new life under the same identity.
		for range 2 {
			c.Fetched = c.Life.Born.Add(-tt.took)
			if at := refreshes(table, c, tt.interval); len(at) > 1 || (len(at) == 1) != (tt.want > 0) || tt.want > 0 && at[0] != tt.want {
				t.Errorf("ttl %v, a hit every %v: refreshed at %v, want %v", tt.ttl, tt.interval, at, tt.want)
			}
			c.Life.Born = c.Life.Born.Add(tt.ttl * 9 / 10).Add(max(0, tt.ttl/10-time.Second))
		}
	}
}
