package origin

import (
	"hash/maphash"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// A group is a set of requests that may all hang for one reason.
type group int

const (
	sameURL group = iota
	// samePath is a path with all its queries.
	samePath
	// sameDirectory is all the paths with one first segment, such as /product/1 and /product/2.
	sameDirectory
	groups
)

// limit returns how many of an origin's connections one such group may have. A wider group
// gets more, since a whole site may be one script, or lie in one directory.
func (g group) limit(capacity int) int {
	return [groups]int{sameURL: capacity * 3 / 4, samePath: capacity * 7 / 8, sameDirectory: capacity - capacity/16}[g]
}

// allowance is how many connections any group may have, whatever the others hold.
func allowance(capacity int) int { return max(1, capacity/32) }

// shares keeps requests that hang from taking all of an origin's connections. Each URL has its allowance.
// Beyond that it takes extra connections, and those are limited for all URLs together. So a second
// URL that hangs takes only its allowance. Paths and directories are limited in the same way.
type shares struct {
	// allowed counts the connections of each group that are within its allowance, by the group's key.
	allowed map[uint64]int
	extra   [groups]int
}

// claims is what one connection counts against.
type claims [groups]struct {
	key   uint64
	extra bool
}

var groupSeed = maphash.MakeSeed()

func claimsOf(req *object.Request) (c claims) {
	path, _, _ := strings.Cut(req.Target, "?")
	directory, _, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	host := maphash.String(groupSeed, req.Host)
	for g, name := range [groups]string{sameURL: req.Target, samePath: path, sameDirectory: directory} {
		c[g].key = (host+uint64(g))*31 + maphash.String(groupSeed, name)
	}
	return c
}

func (s *shares) noExtraLeft(g group, capacity int) bool {
	return s.extra[g] >= g.limit(capacity)-allowance(capacity)
}

func (s *shares) admit(c *claims, capacity int) bool {
	for g := range groups {
		if s.noExtraLeft(g, capacity) && s.allowed[c[g].key] >= allowance(capacity) {
			return false
		}
	}
	return true
}

func (s *shares) take(c *claims, capacity int) {
	if s.allowed == nil {
		s.allowed = map[uint64]int{}
	}
	for g := range groups {
		if c[g].extra = s.allowed[c[g].key] >= allowance(capacity); c[g].extra {
			s.extra[g]++
		} else {
			s.allowed[c[g].key]++
		}
	}
}

// giveBack undoes take, and reports whether a request that admit has refused may now be admitted.
func (s *shares) giveBack(c *claims, capacity int) (unblocks bool) {
	for g := range groups {
		unblocks = unblocks || s.noExtraLeft(g, capacity) && (c[g].extra || s.allowed[c[g].key] >= allowance(capacity))
		if c[g].extra {
			s.extra[g]--
		} else {
			decrement(s.allowed, c[g].key)
		}
	}
	return unblocks
}

// decrement lowers a count, and forgets it at zero.
func decrement(counts map[uint64]int, key uint64) {
	if n := counts[key]; n > 1 {
		counts[key] = n - 1
	} else {
		delete(counts, key)
	}
}
