package store

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/object"
)

func must(r purge.Rule, err error) purge.Rule {
	if err != nil {
		panic(err)
	}
	return r
}

// invalidate takes the node for the owner of the host "mine".
func invalidate(s *Store, r purge.Rule) purge.Count {
	return s.Invalidate(&purge.Entry{Rule: r, Applied: object.Now()}, func(key object.Key) bool {
		return strings.HasPrefix(string(key), "mine/")
	})
}

func putTagged(s *Store, key, tags string) *object.Copy {
	req := request(key, "")
	c := copyFor(req, "", 0)
	c.Hidden, c.Life.Grace = object.Field("Xkey", tags), time.Hour
	s.Put(req, c)
	return c
}

func TestEachCopyIsCountedOnce(t *testing.T) {
	soft := must(purge.Tags("a", "b"))
	soft.Soft = true
	for name, r := range map[string]purge.Rule{
		"urls": must(purge.Keys("mine/1", "mine/2", "other/1")), "tags": must(purge.Tags("a", "b")), "soft": soft,
		"ban": must(purge.ParseBan("obj.http.xkey ~ a|b")), "indexed ban": must(purge.ParseBan(`obj.http.xkey ~ (^|\s)(a|b)(\s|$)`)),
	} {
		s := newStore(1<<20, 1)
		for key, tags := range map[string]string{"mine/1": "a b a", "mine/2": "b", "mine/3": "c", "other/1": "a"} {
			putTagged(s, key, tags)
		}
		if got := invalidate(s, r); got != (purge.Count{Stored: 3, Owned: 2}) || s.Stats().PendingBans != 0 {
			t.Errorf("%s: %+v, %+v", name, got, s.Stats())
		}
	}
}

// The model applies every entry to every copy at once. The store must agree with
// it whether it applies a ban at once, on a lookup or in a sweep.
func TestTheStoreAgreesWithAnEagerModel(t *testing.T) {
	letters := rapid.SampledFrom([]string{"a", "b", "c", "d"})
	rules := rapid.Custom(func(t *rapid.T) purge.Rule {
		x := letters.Draw(t, "name")
		r := rapid.SampledFrom([]purge.Rule{
			must(purge.Keys("h/" + x)), must(purge.Tags(x)), purge.All(),
			must(purge.ParseBan("req.url != /" + x)), must(purge.ParseBan("obj.http.xkey ~ ^" + x)),
		}).Draw(t, "rule")
		r.Soft = rapid.Bool().Draw(t, "soft")
		return r
	})
	rapid.Check(t, func(t *rapid.T) {
		s, model := newStore(1<<20, 1), map[string]*object.Copy{}
		t.Repeat(map[string]func(*rapid.T){
			"put": func(t *rapid.T) {
				key := "h/" + letters.Draw(t, "key")
				model[key] = putTagged(s, key, letters.Draw(t, "tag")+" "+letters.Draw(t, "tag"))
			},
			"invalidate": func(t *rapid.T) {
				e := &purge.Entry{Rule: rules.Draw(t, "rule"), Applied: object.Now()}
				if !e.Indexed() && rapid.Bool().Draw(t, "lazily") {
					s.postpone(e)
				} else {
					s.Invalidate(e, func(object.Key) bool { return true })
				}
				for key, c := range model {
					if c != nil && e.Matches(&purge.Subject{Copy: c}) {
						model[key] = e.Affect(c)
					}
				}
			},
			"sweep": func(t *rapid.T) { s.sweep(t.Context()) },
			"get": func(t *rapid.T) {
				key := "h/" + letters.Draw(t, "key")
				got, want := s.Get(request(key, ""), object.Content).Copy(), model[key]
				if (got == nil) != (want == nil) || got != nil && (got.Life != want.Life || got.Hidden != want.Hidden) {
					t.Fatalf("%s: got %+v, want %+v", key, got, want)
				}
			},
		})
		if invalidate(s, purge.All()); !s.sweep(t.Context()) || s.Stats().Bytes != 0 || len(s.tags.one)+len(s.tags.few)+len(s.tags.many) != 0 {
			t.Fatalf("left behind: %+v, tags %v", s.Stats(), s.tags)
		}
	})
}

func TestBansInALargeStoreAreSweptAndRetire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newStore(1<<30, 1)
		go s.Sweep(t.Context())
		for i := range 2 * eagerCopies {
			putTagged(s, fmt.Sprintf("h/%d/%d", i%2, i), "t")
		}
		if count := invalidate(s, must(purge.ParseBan("req.url ~ ^/1/"))); !count.Partial || s.Stats().PendingBans != 1 {
			t.Fatalf("%+v, %+v", count, s.Stats())
		}
		last := request("h/1/"+strconv.Itoa(2*eagerCopies-1), "")
		if s.Get(last, object.Content) != nil {
			t.Error("a lookup before the sweep finds a banned copy")
		}
		putTagged(s, string(last.Key), "after the ban")
		time.Sleep(time.Second)
		if stats := s.Stats(); stats.Copies != eagerCopies+1 || stats.PendingBans != 0 {
			t.Errorf("after the sweep: %+v", stats)
		}
	})
}

func TestPendingBansAreBounded(t *testing.T) {
	s := newStore(1<<20, 1)
	putTagged(s, "h/", "t")
	e := &purge.Entry{Rule: must(purge.ParseBan("req.url == /" + strings.Repeat("x", 16_000)))}
	var askedForPause bool
	for range 2 * maxBans / banSize(e) {
		s.postpone(e)
		if askedForPause = askedForPause || s.Busy(); s.bans.bytes > maxBans+banSize(e) {
			t.Fatalf("%d bytes of bans", s.bans.bytes)
		}
	}
	if !askedForPause || s.Get(request("h/", ""), object.Content) != nil {
		t.Errorf("asked for a pause: %v; a copy has outlived bans that it never met", askedForPause)
	}
}

func TestAURLReachesEverySpelling(t *testing.T) {
	keys := []string{"h/gr%C3%BCn", "h/gr%c3%bcn", "h:443/grün", "h/gr%C3%BCn?_rsc=1"}
	for _, purged := range keys {
		s := newStore(1<<20, 1)
		putTagged(s, "h/gr%c3%bcn?other", "")
		before := s.Stats()
		for _, key := range keys {
			putTagged(s, key, "")
		}
		if seen := s.Inspect(object.Key(purged), object.Key(purged)); len(seen) != len(keys) {
			t.Errorf("an inspection of %s finds %d copies", purged, len(seen))
		}
		if count := invalidate(s, must(purge.Keys(purged))); int(count.Stored) != len(keys) || s.Stats() != before || len(s.tags.few) != 0 {
			t.Errorf("a purge of %s finds %+v, and leaves %+v", purged, count, s.Stats())
		}
	}
}

func TestMissesAreStoredDuringALargePurgeAndNoMatchSurvivesIt(t *testing.T) {
	const copies = 4 * listBatch
	s := newStore(64*mib, mib)
	var log *purge.Log
	fetch := func(key, tag string, since purge.Position) {
		req := request(key, "")
		c, watch := copyFor(req, "", 1), log.Watch(req.Key, since)
		c.Hidden = object.Field("Surrogate-Key", tag)
		watch.SetResult(c, nil)
		watch.Admit(c, func(c *object.Copy) { s.Put(req, c) })
	}
	// The purge cannot get past its first copy until this miss is stored.
	missMidway := sync.OnceFunc(func() { fetch("midway", "other", 0) })
	log = purge.NewLog(func(e *purge.Entry) purge.Count {
		return s.Invalidate(e, func(object.Key) bool { missMidway(); return true })
	})
	for i := range copies {
		fetch(strconv.Itoa(i), "purged", 0)
	}
	var misses sync.WaitGroup
	misses.Go(func() {
		for i := 0; i < copies; i += 4 {
			fetch(strconv.Itoa(i), "other", 0)
			fetch(strconv.Itoa(copies+i), "purged", 0)
		}
	})
	log.Local(must(purge.Tags("purged")))
	if misses.Wait(); s.Stats().Copies != copies/4+1 || len(slices.Collect(s.tags.items("purged"))) != 0 {
		t.Errorf("%d copies are left, want the %d without the tag", s.Stats().Copies, copies/4+1)
	}
}
