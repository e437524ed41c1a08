package store

import (
	"reflect"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

const mib = 1 << 20

func newStore(budget, maxObject int64) *Store { return New(memory.NewBudget(budget), maxObject) }

func request(key string, header object.Header) *object.Request {
	return &object.Request{Header: header, Caching: object.Caching{Key: object.Key(key), Scope: "http"}}
}

func copyFor(req *object.Request, vary string, size int) *object.Copy {
	now := object.Now()
	return &object.Copy{
		Key: req.Key, ID: object.NewID(), Variant: freshness.VariantOf(req, vary), Body: object.BodyOf(make([]byte, size)),
		Life: object.Lifetime{Born: now, TTL: time.Hour}, Fetched: now,
	}
}

func put(s *Store, req *object.Request, vary string, size int) *object.Copy {
	c := copyFor(req, vary, size)
	s.Put(req, c)
	return c
}

// same reports whether a stored copy, which may be nil, is the one that was put.
func same(record *Record, put *object.Copy) bool {
	stored := record.Copy()
	if stored == nil || put == nil {
		return stored == put
	}
	rest := *stored
	rest.Body = put.Body
	return reflect.DeepEqual(&rest, put) && slices.Equal(stored.Body.Bytes(), put.Body.Bytes())
}

func everything(*object.Copy) bool { return true }

func TestVariantsScopesAndKindsAreSeparate(t *testing.T) {
	s := newStore(1<<20, 1<<20)
	en, de := request("k", "Accept-Language: en\r\n"), request("k", "Accept-Language: de\r\n")
	secure := *en
	secure.Scope = "https"
	copies := map[*object.Request]*object.Copy{}
	for _, req := range []*object.Request{en, de, &secure} {
		copies[req] = put(s, req, "accept-language", 1)
	}
	failure := copyFor(en, "", 1)
	failure.Kind = object.Failure
	s.Put(en, failure)

	for req, want := range copies {
		if got := s.Get(req, object.Content); !same(got, want) {
			t.Errorf("%s %q got %+v", req.Scope, req.Header, got)
		}
	}
	if s.Get(request("k", ""), object.Content) != nil || !same(s.Get(de, object.Failure), failure) {
		t.Error("a request without the field got a variant, or the failure is lost")
	}
	invalidate(s, must(purge.Keys("k")))
	if stats := s.Stats(); stats.Copies != 0 || stats.Bytes != 0 || len(slices.Collect(s.index.keys())) != 0 {
		t.Errorf("after a purge: %+v", stats)
	}
}

func TestANewVaryReplacesWhatTheRequestSelected(t *testing.T) {
	s := newStore(1<<20, 1<<20)
	req := request("k", "A: 1\r\n")
	put(s, req, "", 1)
	put(s, req, "a", 1)
	if c := s.Get(request("k", "A: 2\r\n"), object.Content); c != nil || s.Vary(req) != "a" {
		t.Errorf("the copy from before the Vary still answers everyone: %+v", c)
	}
}

func TestAnEarlierFetchUndoesNothing(t *testing.T) {
	s := newStore(1<<20, 1<<20)
	req := request("k", "")
	earlier, later := copyFor(req, "", 1), copyFor(req, "", 1)
	later.Fetched = earlier.Fetched + 1
	s.Put(req, later)
	s.Put(req, earlier)
	s.Retire(req, object.Content, earlier.Fetched)
	stored := s.Get(req, object.Content).Copy()
	if !same(recordOf(stored), later) {
		t.Fatal("the later copy is gone")
	}
	s.Retire(req, object.Content, later.Fetched)
	if s.Swap(stored, earlier) || s.Get(req, object.Content) != nil {
		t.Fatal("a swap brought a retired copy back")
	}
}

func TestTheLeastUsedVariantGoes(t *testing.T) {
	s := newStore(1<<20, 1<<20)
	variant := func(i int) *object.Request { return request("k", object.Field("A", strconv.Itoa(i))) }
	const unused = 7
	for i := range maxVariants + 1 {
		if put(s, variant(i), "a", 1); i != unused {
			s.Get(variant(i), object.Content)
		}
	}
	for i := range maxVariants + 1 {
		if stored := s.Peek(variant(i), object.Content) != nil; stored == (i == unused) {
			t.Errorf("variant %d: stored = %v", i, stored)
		}
	}
}

func TestAScanLeavesTheHotCopies(t *testing.T) {
	s := newStore(100*(overhead+1280), 1<<20)
	for i := range 50 {
		req := request("hot"+strconv.Itoa(i), "")
		put(s, req, "", 1000)
		s.Get(req, object.Content)
	}
	for i := range 10_000 {
		put(s, request("scan"+strconv.Itoa(i), ""), "", 1000)
	}
	for i := range 50 {
		if s.Peek(request("hot"+strconv.Itoa(i), ""), object.Content) == nil {
			t.Fatalf("hot copy %d was evicted", i)
		}
	}
}

func TestAFullStoreTakesALargeNewcomer(t *testing.T) {
	const budget = 1 << 20
	s := newStore(budget, budget/8)
	for i := range 2000 {
		req := request(strconv.Itoa(i), "")
		put(s, req, "", 1000)
		s.Get(req, object.Content)
	}
	req := request("large", "")
	if c := put(s, req, "", budget/8); !same(s.Get(req, object.Content), c) {
		t.Fatal("it was turned away")
	}
}

func TestTheIndexAgreesWithTheQueuesAndStaysWithinTheBudget(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const budget = 20_000
		s := newStore(budget, budget)
		for range rapid.IntRange(1, 300).Draw(t, "steps") {
			req := request(strconv.Itoa(rapid.IntRange(0, 15).Draw(t, "key")), object.Field("A", strconv.Itoa(rapid.IntRange(0, 2).Draw(t, "a"))))
			switch rapid.IntRange(0, 9).Draw(t, "op") {
			case 0:
				invalidate(s, must(purge.Keys(string(req.Key))))
			case 1:
				s.Retire(req, object.Content, object.Now())
			case 2, 3, 4:
				s.Get(req, object.Content)
			default:
				put(s, req, rapid.SampledFrom([]string{"", "a"}).Draw(t, "vary"), rapid.IntRange(0, budget+1).Draw(t, "size")/rapid.IntRange(1, 20).Draw(t, "shrink"))
			}
			var copies int
			var bytes int64
			for key := range s.index.keys() {
				for _, c := range s.index.of(key) {
					copies, bytes = copies+1, bytes+pack(c).size
				}
			}
			if stats := s.Stats(); stats.Copies != copies || stats.Bytes != bytes || bytes > budget {
				t.Fatalf("the index has %d copies and %d bytes; the queues say %+v", copies, bytes, stats)
			}
		}
	})
}

func TestALookupNeverMissesACopyThatIsBeingRefreshed(t *testing.T) {
	s := newStore(1<<30, 1<<20)
	req, other := request("k", "A: 1\r\n"), request("k", "A: 2\r\n")
	put(s, req, "a", 1)
	var work sync.WaitGroup
	work.Go(func() {
		for range 20_000 {
			put(s, req, "a", 1)
			put(s, other, "a", 1)
			s.Retire(other, object.Content, object.Now())
		}
	})
	work.Go(func() {
		for range 200_000 {
			if s.Get(req, object.Content) == nil {
				t.Error("missed")
				return
			}
		}
	})
	work.Wait()
}
