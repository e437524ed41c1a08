package backend

import (
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

// fleet is an edge's set with the servers a, b and c, whose health a test can dictate.
func fleet(t *testing.T) (set *Set, sicken func(names string)) {
	set = newSet(t, false)
	for _, name := range "abc" {
		set.Declare(Spec{Name: string(name)})
	}
	return set, func(names string) {
		health := map[string]bool{}
		for _, name := range names {
			health[string(name)] = false
		}
		set.Learn(health)
	}
}

func fill(t *testing.T, set *Set, d *Director, names ...string) *Director {
	for _, name := range names {
		expect(t, "adding "+name, d.Add(set.Find(name), 1), nil)
	}
	return d
}

func pick(b Backend) *Server { return Resolve(b, Request{}) }

func nameOf(s *Server) string {
	if s == nil {
		return "-"
	}
	return s.Name()
}

func TestOrders(t *testing.T) {
	// The sick servers at each step.
	steps := []string{"", "", "", "", "a", "a", "a", "", "ab", "", "c", "abc", ""}
	for order, want := range map[Order]string{RoundRobin: "abcabcbccab-c", Fallback: "aaaabbbacaa-a", Sticky: "aaaabbbbcca-a"} {
		set, sicken := fleet(t)
		d, got := fill(t, set, set.NewDirector("d", order), "a", "b", "c"), ""
		for _, sick := range steps {
			sicken(sick)
			got += nameOf(pick(d))
			expect(t, "health without "+sick, d.Healthy(), sick != "abc")
		}
		expect(t, "choices", got, want)
	}
}

func TestRoundRobinIsEvenUnderContention(t *testing.T) {
	set, _ := fleet(t)
	d := fill(t, set, set.NewDirector("d", RoundRobin), "a", "b", "c")
	var counts [3]atomic.Int32
	var all sync.WaitGroup
	for range 6 {
		all.Go(func() {
			for range 1000 {
				counts[pick(d).Name()[0]-'a'].Add(1)
			}
		})
	}
	all.Wait()
	for i := range counts {
		expect(t, "turns", counts[i].Load(), 2000)
	}
}

func TestWeights(t *testing.T) {
	set, sicken := fleet(t)
	d := set.NewDirector("d", Weighted)
	for i, name := range []string{"a", "b", "c"} {
		expect(t, "adding", d.Add(set.Find(name), []float64{1, 0, 3}[i]), nil)
	}
	for sick, want := range map[string]string{"": "aacccccc", "a": "cccccccc", "ac": "--------"} {
		sicken(sick)
		got := ""
		for eighth := range uint32(8) {
			got += nameOf(Resolve(d.ByKey(eighth<<29), Request{}))
			if drawn := nameOf(pick(d)); !strings.Contains(want, drawn) {
				t.Errorf("without %q, %s was drawn", sick, drawn)
			}
		}
		expect(t, "without "+sick, got, want)
	}
}

func TestNestingAndCycles(t *testing.T) {
	set, sicken := fleet(t)
	inner := fill(t, set, set.NewDirector("inner", RoundRobin), "a", "b")
	outer := fill(t, set, set.NewDirector("outer", Fallback), "inner", "c")
	expect(t, "choices", nameOf(pick(outer))+nameOf(pick(outer)), "ab")
	sicken("ab")
	expect(t, "the choice", nameOf(pick(outer)), "c")

	shard := set.NewShard("shard")
	expect(t, "adding", shard.Add(outer, "", 1), nil)
	for _, b := range []Backend{nil, inner, outer, shard, shard.Lazy(Choice{Alt: 1})} {
		if inner.Add(b, 1) == nil {
			t.Errorf("%v was added", b)
		}
	}
	if shard.Add(shard.Lazy(Choice{Alt: 1}), "", 1) == nil || shard.Add(inner, "", 1e9) == nil {
		t.Error("a shard took itself, or a weight without bound")
	}
	expect(t, "health after the refusals", nameOf(pick(shard)), "c")
}

func TestALazyChoiceTravelsByItsID(t *testing.T) {
	var shards [2]*Shard
	var sets [2]*Set
	for i := range sets {
		sets[i], _ = fleet(t)
		shards[i] = sets[i].NewShard("s")
		for _, name := range "abc" {
			expect(t, "adding", shards[i].Add(sets[i].Find(string(name)), "", 1), nil)
		}
	}
	r := Request{URL: "/x", Hash: []byte{0x80, 0, 0, 0, 9}}
	for _, c := range []Choice{{}, {By: ByURL}, {By: ByKey, Key: 1<<32 - 1, Alt: 2, Healthy: All}, {Alt: 1}} {
		id := shards[0].Lazy(c).ID()
		expect(t, id, nameOf(Resolve(sets[1].Find(id), r)), shards[0].Choose(c, r).Name())
	}
	expect(t, "by hash", shards[0].Choose(Choice{}, r), shards[0].Choose(Choice{By: ByKey, Key: 1 << 31}, Request{}))
	for _, id := range []string{"", "x", "s(", "s()", "s(1,2)", "a(1,1,1,1)", "s(1,-1,1,1)"} {
		expect(t, id, sets[1].Find(id), nil)
	}
}
