// Package ring says which shield owns a key, and which takes over without it. It does no I/O.
package ring

import (
	"cmp"
	"encoding/binary"
	"iter"
	"math"
	"slices"
	"strconv"

	"github.com/cespare/xxhash/v2"
)

// Every node must agree on these. They keep the largest share within about 1.1 of the mean.
const (
	partitions      = 8191
	pointsPerShield = 256
	load            = 1.1
)

// Ring is an immutable assignment of keys to shields. It depends only on the set of their names.
type Ring struct {
	names []string
	// owners and successors have an index into names for each partition. successors is nil unless there are two shields.
	owners, successors []uint16
}

// New returns the ring of the named shields. It takes milliseconds, and leaves nothing for a lookup to build.
func New(shields []string) *Ring {
	r := &Ring{names: slices.Compact(slices.Sorted(slices.Values(shields)))}
	if len(r.names) == 0 {
		return r
	}
	c := newCircle(r.names)
	if r.owners = c.assign(-1); len(r.names) == 1 {
		return r
	}
	r.successors = make([]uint16, partitions)
	for absent := range r.names {
		for p, owner := range c.assign(absent) {
			if int(r.owners[p]) == absent {
				r.successors[p] = owner
			}
		}
	}
	return r
}

// Holders returns the first two of Order: the key's owner and its successor. Either is "" if the ring has none.
func (r *Ring) Holders(key string) (owner, successor string) {
	p := xxhash.Sum64String(key) % partitions
	if r.owners != nil {
		owner = r.names[r.owners[p]]
	}
	if r.successors != nil {
		successor = r.names[r.successors[p]]
	}
	return owner, successor
}

// Order yields every shield, in the order in which to ask them for the key: the
// owner, then the successor, which is the owner in the ring without it, then the
// rest in an order that all nodes agree on.
func (r *Ring) Order(key string) iter.Seq[string] {
	return func(yield func(string) bool) {
		owner, successor := r.Holders(key)
		if len(r.names) == 0 || !yield(owner) || len(r.names) == 1 || !yield(successor) {
			return
		}
		rest := slices.DeleteFunc(slices.Clone(r.names), func(name string) bool { return name == owner || name == successor })
		slices.SortFunc(rest, func(a, b string) int {
			return cmp.Compare(xxhash.Sum64String(a+key), xxhash.Sum64String(b+key))
		})
		for _, name := range rest {
			if !yield(name) {
				return
			}
		}
	}
}

// Share returns the fraction of all keys that the shield owns.
func (r *Ring) Share(shield string) float64 {
	i, found := slices.BinarySearch(r.names, shield)
	if !found {
		return 0
	}
	var owned int
	for _, owner := range r.owners {
		if int(owner) == i {
			owned++
		}
	}
	return float64(owned) / partitions
}

// circle is consistent hashing with bounded loads (Mirrokni, Thorup and Zadimoghaddam). It assigns
// partitions exactly as github.com/buraksezer/consistent does, which the tests check. That library
// hashes and sorts anew for each set of members, and successors need one set for each shield.
type circle struct {
	shields int
	// points has all shields' points, in the order of their hashes.
	points []point
	// first has, for each partition, the index of the first point at or after its hash.
	first []int
}

type point struct {
	hash   uint64
	shield uint16
}

func newCircle(names []string) *circle {
	c := &circle{shields: len(names), first: make([]int, partitions)}
	for shield, name := range names {
		for i := range pointsPerShield {
			c.points = append(c.points, point{xxhash.Sum64String(strconv.Itoa(i) + ":" + name), uint16(shield)})
		}
	}
	slices.SortFunc(c.points, func(a, b point) int { return cmp.Compare(a.hash, b.hash) })
	for p := range c.first {
		hash := xxhash.Sum64(binary.LittleEndian.AppendUint64(nil, uint64(p)))
		i, _ := slices.BinarySearchFunc(c.points, hash, func(at point, hash uint64) int { return cmp.Compare(at.hash, hash) })
		c.first[p] = i % len(c.points)
	}
	return c
}

// assign gives each partition to the next shield on the circle that is not full. It leaves out the absent one, which may be -1.
func (c *circle) assign(absent int) []uint16 {
	present := c.shields
	if absent >= 0 {
		present--
	}
	room := slices.Repeat([]int{int(math.Ceil(partitions / float64(present) * load))}, c.shields)
	if absent >= 0 {
		room[absent] = 0
	}
	owners := make([]uint16, partitions)
	for p, i := range c.first {
		for room[c.points[i].shield] == 0 {
			i = (i + 1) % len(c.points)
		}
		owners[p] = c.points[i].shield
		room[owners[p]]--
	}
	return owners
}
