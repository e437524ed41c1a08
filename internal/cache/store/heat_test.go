package store

import (
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"unsafe"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// The site is three times the shields' room, and the hottest pages are a tenth of that room.
func TestFullShieldsKeepTheHottestTwiceForFewMoreFetches(t *testing.T) {
	const room, pages, hottest, requests = 300, 3 * 3 * 300, 3 * 300 / 10, 60_000
	for name, edgeRoom := range map[string]int{"edges store nothing": 0, "edges cache": room} {
		t.Run(name, func(t *testing.T) {
			run := func(reporting bool) *model {
				random := rand.New(rand.NewPCG(1, 2))
				m := newModel(random, pages, edgeRoom, room, reporting)
				m.play(random, requests, 1)
				return m
			}
			without, with := run(false), run(true)
			kept, rise := with.keptTwice(hottest), float64(with.fetches)/float64(without.fetches)
			t.Logf("%d of the hottest %d are kept twice, for %.3f times the fetches", kept, hottest, rise)
			if kept != hottest || rise > 1.1 {
				t.Error("want all of them, for at most 1.1 times")
			}
		})
	}
}

// fullShield returns a store with room for just so many pages, and full of its own. Each was requested twice.
func fullShield(room int) *Store {
	_, sample := modelPage(0)
	s, _ := newMirrored(int64(room) * pack(sample).size)
	s.Replication().CountHits(nil)
	for page := range room {
		req, c := modelPage(page)
		s.Put(req, c)
		s.Get(req, object.Content)
	}
	s.Replication().TakeHits(nil)
	return s
}

// testPage is the page that a test watches. The others only fill the store.
const testPage = 1000

func offerTestPage(s *Store, heat float32, owned bool) Verdict {
	_, c := modelPage(testPage)
	return s.Replication().Adopt(&Offer{Slot: SlotOf(c), ID: c.ID, Size: pack(c).size, Fetched: c.Fetched, Heat: heat, Owned: owned, Repair: true}, c)
}

func hasTestPage(s *Store) bool {
	req, _ := modelPage(testPage)
	return s.Has(req.Key)
}

// fetchPages has the store fetch pages, and serve each so often.
func fetchPages(s *Store, first, count, hits int) {
	for page := first; page < first+count; page++ {
		req, c := modelPage(page)
		s.Put(req, c)
		for range hits {
			s.Get(req, object.Content)
		}
		s.Replication().TakeHits(nil)
	}
}

func TestAFullShieldTakesWhatIsHotterThanItsOwn(t *testing.T) {
	for name, test := range map[string]struct {
		heat  float32
		owned bool
		want  Verdict
	}{
		"a hot replica":           {heat: 50, want: Wanted},
		"a cold replica":          {heat: 1, want: NoRoom},
		"a warm hand-over":        {heat: 3, owned: true, want: Wanted},
		"a cold hand-over":        {heat: 1, owned: true, want: NoRoom},
		"from an earlier release": {owned: true, want: NoRoom},
		"a heat that is not one":  {heat: float32(math.NaN()), want: NoRoom},
		"an endless heat":         {heat: float32(math.Inf(1)), want: Wanted},
	} {
		t.Run(name, func(t *testing.T) {
			s := fullShield(100)
			fetchPages(s, 100, 50, 9)
			if verdict := offerTestPage(s, test.heat, test.owned); verdict != test.want || hasTestPage(s) != (test.want == Wanted) {
				t.Errorf("the verdict is %d, want %d; stored: %t", verdict, test.want, hasTestPage(s))
			}
		})
	}
}

func TestAReplicaIsKeptWhileItIsHot(t *testing.T) {
	s := fullShield(100)
	offerTestPage(s, 50, false)
	if fetchPages(s, 100, 500, 1); !hasTestPage(s) || s.Stats().Replicas != 1 {
		t.Fatalf("colder pages have displaced it: %+v", s.Stats())
	}
	// Half of the store is then hotter than the replica, and the other half far colder.
	if fetchPages(s, 2000, 50, 200); hasTestPage(s) || s.Stats().Replicas != 0 {
		t.Errorf("it has outlasted the shield's own copies: %+v", s.Stats())
	}
}

func TestAHotReplicaGoesFirstOnceItsKeyHasOtherHolders(t *testing.T) {
	for kept, belongs := range map[bool]func(object.Key) bool{true: always, false: never} {
		s := fullShield(100)
		fetchPages(s, testPage, 1, 50)
		req, _ := modelPage(testPage)
		owns := func(key object.Key) bool { return key != req.Key }
		s.Replication().Rank(owns, belongs)
		if fetchPages(s, 100, 5, 1); hasTestPage(s) != kept {
			t.Errorf("the shield is its successor: %t, and has kept it: %t", kept, !kept)
		}
	}
}

func TestHitsOnALostPageAddUpUntilItIsAskedFor(t *testing.T) {
	s := fullShield(100)
	fetchPages(s, 100, 50, 9)
	_, c := modelPage(testPage)
	report := []Hits{{Slot: SlotOf(c), Size: pack(c).size, Count: 4}}
	var asked []bool
	for range 3 {
		asked = append(asked, s.Replication().CountHits(report) != nil)
	}
	if !slices.Equal(asked, []bool{false, false, true}) {
		t.Errorf("after 4, 8 and 12 hits, against 10 for half of the store, it was asked for: %v", asked)
	}
	if verdict := offerTestPage(s, 0, true); verdict != Wanted || s.Replication().CountHits(report) != nil {
		t.Errorf("the verdict is %d, or it is asked for again", verdict)
	}
	if s.Replication().CountHits([]Hits{{Slot: Slot{Key: "large"}, Size: s.maxObject + 1, Count: 100}}) != nil {
		t.Error("a copy that can never be stored is asked for")
	}
}

func TestVariantsHaveTheirOwnHeat(t *testing.T) {
	s, _ := newMirrored(1 << 20)
	var slots []Slot
	for _, language := range []string{"en", "de"} {
		slots = append(slots, SlotOf(put(s, request("#digest", object.Field("Accept-Language", language)), "accept-language", 1)))
	}
	missing := SlotOf(copyFor(request("#digest", "Accept-Language: fr\r\n"), "accept-language", 1))
	lacking := s.Replication().CountHits([]Hits{{Slot: slots[1], Count: 9}, {Slot: missing, Count: 9}})
	en, _ := s.Replication().At(slots[0])
	de, _ := s.Replication().At(slots[1])
	if en.Heat != 1 || de.Heat != 10 || !slices.Equal(lacking, []int{1}) {
		t.Errorf("heats of %v and %v, want 1 and 10; lacking %v, want the third language", en.Heat, de.Heat, lacking)
	}
}

func TestAPurgedPageKeepsItsHeat(t *testing.T) {
	s := fullShield(100)
	fetchPages(s, testPage, 1, 50)
	req, c := modelPage(testPage)
	invalidate(s, must(purge.Keys(string(req.Key))))
	s.Put(req, c)
	if kept, _ := s.Replication().At(SlotOf(c)); kept.Heat < 50 {
		t.Errorf("the new copy has a heat of %v", kept.Heat)
	}
}

func TestHeatHalvesAsOtherCopiesAreHit(t *testing.T) {
	s := fullShield(2)
	_, idle := modelPage(0)
	busy, _ := modelPage(1)
	s.Replication().CountHits([]Hits{{Slot: SlotOf(idle), Heat: 1 << 20}})
	// This goes past the point at which all weights are scaled down.
	const halvings = 18
	for i := range halvings * halfLife * 2 {
		if s.Get(busy, object.Content); i%maxCooling == 0 {
			s.Replication().TakeHits(nil)
		}
	}
	kept, _ := s.Replication().At(SlotOf(idle))
	if want := float32(1 << (20 - halvings)); kept.Heat < 0.8*want || kept.Heat > 1.2*want {
		t.Errorf("the heat is %v, want about %v", kept.Heat, want)
	}
	var tallied int64
	for _, bytes := range s.heat.bytes {
		tallied += max(bytes, -bytes)
	}
	if tallied != s.Stats().Bytes {
		t.Errorf("the levels have %d bytes, and the store %d", tallied, s.Stats().Bytes)
	}
}

func TestTakeHitsIsBoundedAndBeginsWithTheBusiest(t *testing.T) {
	const pages = 3 * slotsPerTake
	s := newStore(64<<20, 1<<20)
	for page := range pages {
		req, c := modelPage(page)
		s.Put(req, c)
		s.Get(req, object.Content)
	}
	busiest, _ := modelPage(pages - 1)
	s.Get(busiest, object.Content)
	taken := s.Replication().TakeHits(nil)
	if len(taken) != slotsPerTake || !slices.ContainsFunc(taken, func(h Hits) bool { return h.Key == busiest.Key && h.Count == 2 }) {
		t.Fatalf("%d slots, want %d with the busiest among them", len(taken), slotsPerTake)
	}
	if taken = s.Replication().TakeHits(s.Replication().TakeHits(s.Replication().TakeHits(taken))); len(taken) != pages {
		t.Errorf("%d slots in the end, want each of %d once", len(taken), pages)
	}

	const long = 8 << 10
	for i := range 2 * bytesPerTake / long {
		req := request(strconv.Itoa(i)+strings.Repeat("x", long), "")
		put(s, req, "", 1)
		s.Get(req, object.Content)
	}
	if taken := s.Replication().TakeHits(nil); len(taken) != bytesPerTake/long {
		t.Errorf("%d long keys, want %d", len(taken), bytesPerTake/long)
	}
}

func TestTheReadersOfAHotItemWriteNothing(t *testing.T) {
	s := newStore(1<<20, 1<<20)
	req, c := modelPage(0)
	s.Put(req, c)
	if allocs := testing.AllocsPerRun(2*maxHits, func() { s.Get(req, object.Content) }); allocs != 0 {
		t.Errorf("a hit makes %v allocations", allocs)
	}
	if it := s.find(req, object.Content).item; it.hits.Load() != maxHits || it.uses.Load() != maxUses {
		t.Errorf("the counts have gone on to %d and %d", it.hits.Load(), it.uses.Load())
	}
	if size := unsafe.Sizeof(item{}); size != 64 {
		t.Errorf("an item has %d bytes, so it shares a cache line with others that are being counted", size)
	}
}

// BenchmarkCountedHit has a lookup that counts, with hits collected as a node does it, beside one that does not.
func BenchmarkCountedHit(b *testing.B) {
	for _, pages := range []int{1, 100_000} {
		s, requests := newStore(1<<30, 1<<20), make([]*object.Request, pages)
		for page := range requests {
			req, c := modelPage(page)
			s.Put(req, c)
			requests[page] = req
		}
		for name, lookup := range map[string]func(*object.Request, object.Kind) *Record{"counted": s.Get, "uncounted": s.Peek} {
			b.Run(strconv.Itoa(pages)+"-pages/"+name, func(b *testing.B) {
				var taken []Hits
				b.ReportAllocs()
				for i := 0; b.Loop(); i++ {
					// 50,000 hits are what one core answers between two reports.
					if lookup(requests[i*7919%pages], object.Content); i%50_000 == 0 {
						taken = s.Replication().TakeHits(taken[:0])
					}
				}
			})
		}
	}
}

// BenchmarkEviction stores pages that are each used once, so that each one costs an eviction from the main queue.
func BenchmarkEviction(b *testing.B) {
	const room = 200_000
	for name, byHeat := range map[string]bool{"by-heat": true, "s3-fifo": false} {
		b.Run(name, func(b *testing.B) {
			_, sample := modelPage(room)
			s := newStore(room*pack(sample).size, 1<<20)
			s.heat.inUse = byHeat
			page := room
			use := func() {
				req, c := modelPage(page)
				s.Put(req, c)
				s.Get(req, object.Content)
				page++
			}
			for range 3 * room {
				use()
			}
			for b.Loop() {
				use()
			}
		})
	}
}
