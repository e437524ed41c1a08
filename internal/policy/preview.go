package policy

import "github.com/coldframe-cache/coldframe/internal/object"

// Previewer tells an operator what a policy would do, and does none of it.
type Previewer interface {
	// Preview rewrites a GET as Receive would.
	Preview(req *object.Request) Preview
	// Obstacle returns why a shield would not even ask an origin for the rewritten request, or "".
	Obstacle(req *object.Request) string
}

// Preview is what becomes of a request at the edge. Its sentences are for people.
type Preview struct {
	Site, Route string
	// Pass says why the request skips the cache, and Answer why it is answered without it. Both are empty for a lookup.
	Pass, Answer string
	// Advice says how to change that.
	Advice string
	// Invalidates is set if the request itself would ban or purge.
	Invalidates bool
}
