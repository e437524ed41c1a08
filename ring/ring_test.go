package ring

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/buraksezer/consistent"
	"github.com/cespare/xxhash/v2"
)

func shields(n int) (names []string) {
	for i := range n {
		names = append(names, fmt.Sprint("shield-", i))
	}
	return names
}

func order(r *Ring, key int) []string {
	return slices.Collect(r.Order(fmt.Sprint("example.com/", key)))
}

// Nodes of different versions share a cluster during an upgrade: these must never change.
func TestGoldenOrder(t *testing.T) {
	r := New([]string{"a", "b", "c", "d", "e"})
	var got []string
	for key := range 8 {
		got = append(got, strings.Join(order(r, key), ""))
	}
	if want := "eadcb cbdae baced debac edbac dcbae caebd dabce"; strings.Join(got, " ") != want {
		t.Errorf("%s, want %s", got, want)
	}
}

type member string

func (m member) String() string { return string(m) }

type hasher struct{}

func (hasher) Sum64(data []byte) uint64 { return xxhash.Sum64(data) }

// Earlier releases build their rings with this library.
func TestEveryPartitionIsAssignedAsTheLibraryDoes(t *testing.T) {
	build := func(names []string, absent string) *consistent.Consistent {
		var members []consistent.Member
		for _, name := range names {
			if name != absent {
				members = append(members, member(name))
			}
		}
		return consistent.New(members, consistent.Config{Hasher: hasher{}, PartitionCount: 8191, ReplicationFactor: 256, Load: 1.1})
	}
	for _, n := range []int{2, 3, 4, 7, 11, 12} {
		names := shields(n)
		r, whole, without := New(names), build(names, ""), map[string]*consistent.Consistent{}
		for _, name := range names {
			without[name] = build(names, name)
		}
		for p := range partitions {
			owner := whole.GetPartitionOwner(p).String()
			successor := without[owner].GetPartitionOwner(p).String()
			if got, next := r.names[r.owners[p]], r.names[r.successors[p]]; got != owner || next != successor {
				t.Fatalf("%d shields, partition %d: %s then %s, want %s then %s", n, p, got, next, owner, successor)
			}
		}
	}
}

func BenchmarkNew(b *testing.B) {
	for _, n := range []int{3, 10, 100} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			for names := shields(n); b.Loop(); {
				New(names)
			}
		})
	}
}

func TestOrderDependsOnlyOnTheSetOfNames(t *testing.T) {
	for _, n := range []int{0, 1, 2, 4} {
		names := shields(n)
		shuffled := slices.Concat(names, names)
		slices.Reverse(shuffled)
		a, b := New(names), New(shuffled)
		for key := range 200 {
			if got := order(a, key); !slices.Equal(got, order(b, key)) || !slices.Equal(slices.Sorted(slices.Values(got)), names) {
				t.Fatalf("key %d: %v and %v, want each of %v once", key, got, order(b, key), names)
			}
		}
	}
}

func TestSuccessorIsTheOwnerWithoutTheOwner(t *testing.T) {
	names := shields(4)
	r, without := New(names), map[string]*Ring{}
	for i, name := range names {
		without[name] = New(slices.Delete(slices.Clone(names), i, i+1))
	}
	for key := range 2000 {
		got := order(r, key)
		if want := order(without[got[0]], key)[0]; got[1] != want {
			t.Fatalf("key %d: %v, want %s second", key, got, want)
		}
	}
}

func TestSharesAreBalanced(t *testing.T) {
	const keys = 10000
	for _, n := range []int{1, 2, 3, 12} {
		r, owned := New(shields(n)), map[string]float64{}
		for key := range keys {
			for owner := range r.Order(fmt.Sprint(key)) {
				owned[owner]++
				break
			}
		}
		for _, name := range shields(n) {
			if share := r.Share(name); share*float64(n) > 1.11 || share*float64(n) < 0.75 || math.Abs(owned[name]/keys-share) > 0.02 {
				t.Errorf("%s of %d: share %.3f, and it owns %v of %d keys", name, n, share, owned[name], keys)
			}
		}
		if r.Share("stranger") != 0 {
			t.Error("a stranger has a share")
		}
	}
}
