package freshness

import (
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// MaxAge returns the greatest age at which a request's Cache-Control takes a
// copy without validation, and whether it sets one.
func MaxAge(req object.Header) (age time.Duration, limited bool) {
	if !req.Has("Cache-Control") {
		return 0, req.Lists("Pragma", "no-cache")
	}
	d := parseCacheControl(req, "Cache-Control")
	if d.noCache {
		return 0, true
	}
	return d.maxAge.d, d.maxAge.set
}
