// Package ring says which shield owns a key, and which takes over without it. It does no I/O.
package ring

import (
	"cmp"
	"iter"
	"slices"
	"sync"

	"github.com/buraksezer/consistent"
	"github.com/cespare/xxhash/v2"
)

// Every node must agree on these. They keep the largest share within about 1.1 of the mean.
const (
	partitions = 8191
	points     = 256
	load       = 1.1
)

// Ring is an immutable assignment of keys to shields. It depends only on the set of their names.
type Ring struct {
	names  []string
	owners table
	// without[i] is the table of the ring that lacks names[i]. Each takes as long
	// to build as the ring itself and few are ever needed, so they are built on demand.
	without []func() table
}

// table gives each partition's owner, as an index into the ring's names.
type table []uint16

// New returns the ring of the named shields. It takes milliseconds: keep it off the request path.
func New(shields []string) *Ring {
	r := &Ring{names: slices.Compact(slices.Sorted(slices.Values(shields)))}
	r.owners = r.build(-1)
	for i := range r.names {
		r.without = append(r.without, sync.OnceValue(func() table { return r.build(i) }))
	}
	return r
}

// Order yields every shield, in the order in which to ask them for the key: the
// owner, then the successor, which is the owner in the ring without it, then the
// rest in an order that all nodes agree on.
func (r *Ring) Order(key string) iter.Seq[string] {
	return func(yield func(string) bool) {
		if len(r.names) == 0 {
			return
		}
		hash := xxhash.Sum64String(key)
		owner := r.owners[hash%partitions]
		if !yield(r.names[owner]) || len(r.names) == 1 {
			return
		}
		successor := r.without[owner]()[hash%partitions]
		if !yield(r.names[successor]) {
			return
		}
		rest := slices.DeleteFunc(slices.Clone(r.names), func(name string) bool {
			return name == r.names[owner] || name == r.names[successor]
		})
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

// build assigns the partitions to all names but the one at skip.
func (r *Ring) build(skip int) table {
	var members []consistent.Member
	for i, name := range r.names {
		if i != skip {
			members = append(members, member{name, uint16(i)})
		}
	}
	if len(members) == 0 {
		return nil
	}
	c := consistent.New(members, consistent.Config{
		Hasher: hasher{}, PartitionCount: partitions, ReplicationFactor: points, Load: load,
	})
	owners := make(table, partitions)
	for p := range owners {
		owners[p] = c.GetPartitionOwner(p).(member).index
	}
	return owners
}

type member struct {
	name  string
	index uint16
}

func (m member) String() string { return m.name }

type hasher struct{}

func (hasher) Sum64(data []byte) uint64 { return xxhash.Sum64(data) }

// Holders returns the first two of Order: the key's owner and its successor. Either is "" if the ring has none.
func (r *Ring) Holders(key string) (owner, successor string) {
	for name := range r.Order(key) {
		if owner != "" {
			return owner, name
		}
		owner = name
	}
	return owner, ""
}
