package store

import (
	"container/list"
	"encoding/binary"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// Not -trace: that is go test's own flag, which overwrites its file.
var traceFile = flag.String("keys", "", "a `file` of big-endian 32-bit keys, plain or .xz, for BenchmarkHitRatio")

// hitRatio replays a trace on a store that has room for so many copies, all of one size.
func hitRatio(trace []uint32, entries int) float64 {
	key := func(k uint32) *object.Request { return request(fmt.Sprintf("%08x", k), "") }
	s := newStore(int64(entries)*pack(copyFor(key(0), "", 0)).size, 1)
	var hits int
	for _, k := range trace {
		if req := key(k); s.Get(req, object.Content) != nil {
			hits++
		} else {
			put(s, req, "", 0)
		}
	}
	return float64(hits) / float64(len(trace))
}

func lruHitRatio(trace []uint32, entries int) float64 {
	order, index := list.New(), map[uint32]*list.Element{}
	var hits int
	for _, k := range trace {
		if e, ok := index[k]; ok {
			hits++
			order.MoveToFront(e)
			continue
		}
		if index[k] = order.PushFront(k); order.Len() > entries {
			delete(index, order.Remove(order.Back()).(uint32))
		}
	}
	return float64(hits) / float64(len(trace))
}

func TestBeatsLRUOnSkewedRequests(t *testing.T) {
	zipf := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.05, 10, 100_000)
	trace := make([]uint32, 50_000)
	for i := range trace {
		trace[i] = uint32(zipf.Uint64())
	}
	if ours, lru := hitRatio(trace, 1000), lruHitRatio(trace, 1000); ours < lru+0.05 {
		t.Errorf("hit ratio %.3f, LRU's %.3f", ours, lru)
	}
}

func BenchmarkHitRatio(b *testing.B) {
	if *traceFile == "" {
		b.Skip("needs -keys FILE")
	}
	data, err := os.ReadFile(*traceFile)
	if err == nil && strings.HasSuffix(*traceFile, ".xz") {
		data, err = exec.Command("xz", "-dc", *traceFile).Output()
	}
	if err != nil || len(data) == 0 || len(data)%4 != 0 {
		b.Fatalf("%s: want 32-bit keys, got %d bytes and error %v", *traceFile, len(data), err)
	}
	var trace []uint32
	for key := range slices.Chunk(data, 4) {
		trace = append(trace, binary.BigEndian.Uint32(key))
	}
	for _, entries := range []int{300, 1000, 3000} {
		b.Run(fmt.Sprint(entries, "-entries"), func(b *testing.B) {
			for b.Loop() {
				b.ReportMetric(100*hitRatio(trace, entries), "hit%")
				b.ReportMetric(100*lruHitRatio(trace, entries), "LRU-hit%")
			}
		})
	}
}
