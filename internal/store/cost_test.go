package store

import (
	"fmt"
	"runtime"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // empties the pools
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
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
				c.Pack()
				return req, c
			}
			_, sample := page(0)
			s := New(copies*sizeOf(sample), 1<<20)
			empty := liveHeap()
			for i := range 2 * copies {
				s.Put(page(i))
			}
			taken, charged := (liveHeap()-empty)/int64(s.Stats().Copies), sizeOf(sample)
			t.Logf("a copy takes %d bytes and is charged %d", taken, charged)
			if taken > charged || taken < charged-slack {
				t.Errorf("want the charge to be up to %d bytes more", slack)
			}
		})
	}
}
