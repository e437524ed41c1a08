package store

import (
	"fmt"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/object"
)

func liveHeap() (bytes, objects int64) {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // empties the pools
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc), int64(stats.HeapObjects)
}

// The bound on memory rests on this. A full store is the dearest, since it has ghosts too.
func TestACopyIsChargedWhatItTakes(t *testing.T) {
	// Tables double, so these are as empty as a million copies leave them.
	const copies, slack = 1_000_000 / 64, 96
	for name, sharing := range map[string]int{"no tag": 0, "a tag each": 1, "pairs": 2, "tens": 10, "just many": maxFew + 1, "one for all": 2 * copies} {
		t.Run(name, func(t *testing.T) {
			page := func(i int) (*object.Request, *object.Copy) {
				req := request(fmt.Sprintf("example.com/products/%07d", i), "")
				c := copyFor(req, "", 128)
				c.Reason, c.Header = "OK", "Cache-Control: max-age=60\r\nContent-Type: text/html\r\n"
				if sharing > 0 {
					c.Hidden = object.Field("Surrogate-Key", fmt.Sprintf("%07d", i/sharing))
				}
				return req, c
			}
			_, sample := page(0)
			s := newStore(copies*pack(sample).size, 1<<20)
			s.Replication().CountHits(nil) // a shield keeps the most ghosts
			emptyBytes, emptyObjects := liveHeap()
			for i := range 3 * copies {
				s.Put(page(i))
			}
			bytes, objects := liveHeap()
			kept := int64(s.Stats().Copies)
			// The collector's work goes by their number. A tag that a few copies share has one more.
			if each := float64(objects-emptyObjects) / float64(kept); each > 1.2+1/float64(max(sharing, 2)) {
				t.Errorf("a copy takes %.1f allocations", each)
			}
			taken, charged := (bytes-emptyBytes)/kept, pack(sample).size
			t.Logf("a copy takes %d bytes and is charged %d", taken, charged)
			if taken > charged || taken < charged-slack {
				t.Errorf("want the charge to be up to %d bytes more", slack)
			}
		})
	}
}

func TestASoftPurgeCopiesNoBodyAndIsChargedWhatItKeeps(t *testing.T) {
	const copies, size = 2000, 12_000
	s := newStore(64*mib, mib)
	fill := func() {
		for i := range copies {
			req := request(strconv.Itoa(i), "")
			c := copyFor(req, "", size)
			c.Hidden = object.Field("Surrogate-Key", "all")
			s.Put(req, c)
		}
	}
	fill()
	liveBefore, _ := liveHeap()
	chargedBefore := s.Stats().Bytes
	var before, after runtime.MemStats
	for i := range 3 {
		e := must(purge.Tags("all"))
		e.Soft, e.Rearm = true, &object.Spans{TTL: time.Duration(i+1) * time.Minute}
		runtime.ReadMemStats(&before)
		invalidate(s, e)
		runtime.ReadMemStats(&after)
		if each := (after.TotalAlloc - before.TotalAlloc) / copies; each > size/10 {
			t.Errorf("the purge allocated %d bytes for each copy", each)
		}
		live, _ := liveHeap()
		taken, charged := (live-liveBefore)/copies, (s.Stats().Bytes-chargedBefore)/copies
		if taken > charged || charged != object.RecordSize {
			t.Errorf("after purge %d a copy takes %d bytes more, and is charged %d more", i, taken, charged)
		}
	}
	if fill(); s.Stats().Bytes != chargedBefore {
		t.Errorf("new copies are charged %d bytes, and the first were %d", s.Stats().Bytes, chargedBefore)
	}
}
