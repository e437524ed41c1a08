package freshness

import (
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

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

func (f Force) spans(life object.Lifetime) object.Lifetime {
	if f.Grace != nil {
		life.Grace = *f.Grace
	}
	if f.Keep != nil {
		life.Keep = *f.Keep
	}
	return life
}
