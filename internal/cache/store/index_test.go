package store

import (
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// crowded returns so many requests whose keys share a shard, and so disturb each other.
func crowded(s *Store, count int) (requests []*object.Request) {
	for i := 0; len(requests) < count; i++ {
		req := request(strconv.Itoa(i), "")
		if shard, _ := s.index.locate(req.Key); shard == &s.index.shards[0] {
			requests = append(requests, req)
		}
	}
	return requests
}

func TestLookupsAreRightWhileItemsAreReusedAndTheIndexGrows(t *testing.T) {
	for range 10 {
		s := newStore(1<<30, 1<<20)
		requests := crowded(s, 200)
		steady, passing := requests[:8], requests[8:]
		for _, req := range steady {
			put(s, req, "", 1)
		}
		var done atomic.Bool
		var readers sync.WaitGroup
		readers.Go(func() {
			for i := 0; !done.Load(); i++ {
				stays, passes := steady[i%len(steady)], passing[i%len(passing)]
				if c := s.Get(stays, object.Content).Copy(); c == nil || c.Key != stays.Key {
					t.Errorf("%s got %+v", stays.Key, c)
				}
				if c := s.Get(passes, object.Content).Copy(); c != nil && c.Key != passes.Key {
					t.Errorf("%s got %+v", passes.Key, c)
				}
			}
		})
		readers.Go(func() {
			for !done.Load() {
				keys := slices.Collect(s.index.keys())
				if i := slices.IndexFunc(steady, func(req *object.Request) bool { return !slices.Contains(keys, req.Key) }); i >= 0 {
					t.Errorf("%s is not among the keys", steady[i].Key)
				}
			}
		})
		for count := 1; count < len(passing); count += 4 {
			for _, req := range passing[:count] {
				put(s, req, "", 1)
			}
			for _, req := range passing[:count] {
				s.Replication().Forget(req.Key)
			}
		}
		done.Store(true)
		readers.Wait()
	}
}

// The key's item is freed and taken by another key, in the middle of a lookup that has yet to reach its own.
func TestALookupOutlastsTheItemThatItStandsOn(t *testing.T) {
	s := newStore(1<<20, 1<<20)
	older, newer := request("k", "A: 1\r\n"), request("k", "A: 2\r\n")
	want := put(s, older, "a", 1)
	put(s, newer, "a", 1)
	disturb := sync.OnceFunc(func() {
		s.Retire(newer, object.Content, object.Now())
		put(s, request("other", ""), "", 1)
	})
	got := s.index.find("k", func(c *object.Copy) bool {
		disturb()
		return c.ID == want.ID
	})
	if !same(recordOf(got.copy), want) {
		t.Errorf("got %+v", got.copy)
	}
}

func TestAKeysCopiesStayInOrderAsTheIndexGrows(t *testing.T) {
	s := newStore(1<<30, 1<<20)
	requests := crowded(s, 100)
	var want []object.ID
	for i, other := range requests[1:] {
		if put(s, other, "", 1); i%3 == 0 {
			variant := request(string(requests[0].Key), object.Field("A", strconv.Itoa(i)))
			want = slices.Insert(want, 0, put(s, variant, "a", 1).ID)
		}
	}
	var got []object.ID
	for _, c := range s.index.of(requests[0].Key) {
		got = append(got, c.ID)
	}
	if !slices.Equal(got, want) {
		t.Errorf("%d copies are not the %d that were put, the newest first", len(got), len(want))
	}
}

func TestAPurgeSparesTheNextCopyOfAnItem(t *testing.T) {
	s := newStore(1<<20, 1<<20)
	purged, next := request("purged", ""), request("next", "")
	put(s, purged, "", 1)
	e := &purge.Entry{Rule: must(purge.Keys("purged"))}
	candidates, _ := s.candidates(e)
	s.Replication().Forget(purged.Key)
	put(s, next, "", 1)
	if s.find(next, object.Content).item != candidates[0].item {
		t.Fatal("the item was not reused")
	}
	if s.affect(candidates[0], e) != nil || !s.Has(next.Key) {
		t.Error("the purge has taken another key's copy")
	}
}
