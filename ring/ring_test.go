package ring

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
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
