package origin

import (
	"hash/maphash"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// One URL may have so many eighths of an origin's connections, and so may one path with all its
// queries. A path gets more, since on some sites a single script serves every page.
const (
	urlEighths  = 6
	pathEighths = 7
)

// share keeps URLs that hang from taking all of an origin's connections. Each URL has an allowance.
// Beyond that it takes extra connections, and those are limited for all URLs together. So a second
// URL that hangs takes only its allowance. Paths are shared out in the same way.
type share struct {
	// allowed counts the connections of each key that are within its allowance.
	allowed map[uint64]int
	extra   int
}

// claim is one connection's part of a share.
type claim struct {
	key   uint64
	extra bool
}

var shareSeed = maphash.MakeSeed()

func shareKeys(req *object.Request) (url, path uint64) {
	type key struct{ host, target string }
	withoutQuery, _, _ := strings.Cut(req.Target, "?")
	return maphash.Comparable(shareSeed, key{req.Host, req.Target}), maphash.Comparable(shareSeed, key{req.Host, withoutQuery})
}

func allowance(capacity int) int { return max(1, capacity/32) }

func (s *share) admits(c claim, capacity, eighths int) bool {
	return s.allowed[c.key] < allowance(capacity) || s.extra < capacity*eighths/8-allowance(capacity)
}

func (s *share) take(c *claim, capacity int) {
	if c.extra = s.allowed[c.key] >= allowance(capacity); c.extra {
		s.extra++
		return
	}
	if s.allowed == nil {
		s.allowed = map[uint64]int{}
	}
	s.allowed[c.key]++
}

func (s *share) giveBack(c claim) {
	if c.extra {
		s.extra--
	} else {
		decrement(s.allowed, c.key)
	}
}

// decrement lowers a count, and forgets it at zero.
func decrement(counts map[uint64]int, key uint64) {
	if counts[key]--; counts[key] == 0 {
		delete(counts, key)
	}
}
