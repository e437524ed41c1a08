package purge

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
)

// newLog returns a log whose nth effect finds n copies, and the entries that have taken effect.
func newLog() (*Log, *[]*Entry) {
	var applied []*Entry
	return NewLog(func(e *Entry) Count {
		applied = append(applied, e)
		return Count{Stored: uint32(len(applied))}
	}), &applied
}

func idsOf(entries []*Entry) (ids []ID) {
	for _, e := range entries {
		ids = append(ids, e.ID)
	}
	return ids
}

// age makes the entries so far old enough for the next one to trim them.
func age(l *Log) {
	for _, e := range l.entries {
		e.Applied = e.Applied.Add(-maxAge - time.Second)
	}
}

func closed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func TestLogOrderGapsAndDuplicates(t *testing.T) {
	l, applied := newLog()
	record(l, 1, All())
	l.Local(All())
	for _, tt := range []struct {
		id     ID
		stored uint32
		ok     bool
	}{{ID{2, 2}, 0, false}, {ID{2, 1}, 3, true}, {ID{2, 3}, 0, false}, {ID{2, 2}, 4, true}, {ID{2, 1}, 3, true}, {ID{1, 1}, 1, true}} {
		if count, ok := l.Apply(tt.id, All); count.Stored != tt.stored || ok != tt.ok {
			t.Errorf("%+v: %+v, %t", tt, count, ok)
		}
	}
	record(l, 1, All())
	if got := idsOf(*applied); !slices.Equal(got, []ID{{1, 1}, {}, {2, 1}, {2, 2}, {1, 2}}) || l.Position() != 5 || len(l.entries) != 5 {
		t.Errorf("applied %v, at %d", got, l.Position())
	}
	if !maps.Equal(l.Beyond(nil), Vector{1: 2, 2: 2}) || !maps.Equal(l.Beyond(Vector{1: 1, 2: 5}), Vector{1: 2}) || l.Beyond(Vector{1: 2, 2: 2}) != nil {
		t.Errorf("the vector is %v", l.Beyond(nil))
	}
	if !l.Covers(nil) || !l.Covers(Vector{1: 2, 2: 1}) || l.Covers(Vector{1: 3}) || l.Covers(Vector{3: 1}) {
		t.Error("Covers disagrees with the vector")
	}
}

func TestEntryShowsOnlyAfterItsEffect(t *testing.T) {
	var l *Log
	var changed <-chan struct{}
	l = NewLog(func(*Entry) Count {
		if entries, _, _ := l.Missing(nil, 1000); l.Position() != 0 || l.Beyond(nil) != nil || entries != nil || closed(changed) {
			t.Error("the entry shows during its effect")
		}
		return Count{}
	})
	changed = l.Changed()
	record(l, 1, All())
	if !closed(changed) || closed(l.Changed()) {
		t.Error("Changed must close once for the move")
	}
}

func TestConcurrentPushesApplyEachEntryOnce(t *testing.T) {
	l, applied := newLog()
	var pushers sync.WaitGroup
	for i := range uint64(6) {
		pushers.Go(func() {
			for n := range uint64(100) {
				if _, ok := l.Apply(ID{1 + i%2, n + 1}, All); !ok {
					t.Error("a gap")
				}
				l.Missing(nil, 1000)
			}
		})
	}
	pushers.Wait()
	if len(*applied) != 200 {
		t.Errorf("%d effects", len(*applied))
	}
}

func TestMissingBringsAPeerUpToDateInPages(t *testing.T) {
	l, _ := newLog()
	for i := range uint64(10) {
		record(l, 1+i%3, All())
		l.Local(All())
	}
	peer, applied := newLog()
	pages := 0
	for more := true; more; pages++ {
		var entries []*Entry
		var gone Vector
		if entries, gone, more = l.Missing(peer.Beyond(nil), 2*entrySize); len(gone) > 0 || len(entries) != 2 {
			t.Fatalf("%v, and %v gone", idsOf(entries), gone)
		}
		for _, e := range entries {
			peer.Apply(e.ID, All)
		}
	}
	if pages != 5 || len(*applied) != 10 || !maps.Equal(peer.Beyond(nil), l.Beyond(nil)) {
		t.Errorf("%d pages brought %v", pages, idsOf(*applied))
	}
}

func TestTrimmedEntriesStayInTheVector(t *testing.T) {
	l, applied := newLog()
	record(l, 1, All())
	record(l, 2, All())
	l.Local(All())
	age(l)
	record(l, 2, All())
	if len(l.entries) != 1 || l.Position() != 4 || !maps.Equal(l.Beyond(nil), Vector{1: 1, 2: 2}) {
		t.Errorf("%d entries, at %d, with %v", len(l.entries), l.Position(), l.Beyond(nil))
	}
	if count, ok := l.Apply(ID{1, 1}, All); !ok || !count.Partial || len(*applied) != 4 {
		t.Errorf("a trimmed entry came again: %+v, %t", count, ok)
	}
	if entries, gone, _ := l.Missing(Vector{2: 1}, 1000); !slices.Equal(idsOf(entries), []ID{{2, 2}}) || !maps.Equal(gone, Vector{1: 1}) {
		t.Errorf("%v, and %v gone", idsOf(entries), gone)
	}
	if entries, gone, _ := l.Missing(nil, 1000); entries != nil || !maps.Equal(gone, Vector{1: 1, 2: 1}) {
		t.Errorf("%v, and %v gone", idsOf(entries), gone)
	}
}

func TestLogStaysWithinItsBytes(t *testing.T) {
	l, _ := newLog()
	large := must(Tags(strings.Repeat("a", maxNames-1)))
	for range 200 {
		record(l, 1, large)
	}
	want := maxBytes / (entrySize + maxNames)
	if _, gone, _ := l.Missing(nil, 1); len(l.entries) != want || gone[1] != uint64(200-want) {
		t.Errorf("%d entries, want %d; %v gone", len(l.entries), want, gone)
	}
}

func TestASmallBudgetHasAShorterLog(t *testing.T) {
	large := must(Tags(strings.Repeat("a", maxNames-1)))
	for budget, bytes := range map[int64]int{8 << 20: 8 << 20, 1 << 30: maxBytes} {
		l, _ := newLog()
		l.FitTo(budget)
		for range 200 {
			record(l, 1, large)
		}
		if want := bytes / (entrySize + maxNames); len(l.entries) != want {
			t.Errorf("a budget of %d has %d entries, want %d", budget, len(l.entries), want)
		}
	}
}

func TestSkip(t *testing.T) {
	l, applied := newLog()
	record(l, 1, Rule{})
	record(l, 2, Rule{})
	if l.Skip(Vector{1: 1}) || len(*applied) != 2 {
		t.Fatal("skipped what had been applied")
	}
	changed := l.Changed()
	if !l.Skip(Vector{1: 5, 2: 0, 3: 2}) || !closed(changed) || !maps.Equal(l.Beyond(nil), Vector{1: 5, 2: 1, 3: 2}) {
		t.Fatalf("the vector is %v", l.Beyond(nil))
	}
	if e := (*applied)[2]; e.Kind != KindAll || e.Soft || e.ID != (ID{}) {
		t.Errorf("skipping applied %+v", e)
	}
	// Trimming the entry from before the gap must not take the one after it.
	l.entries[0].Applied = l.entries[0].Applied.Add(-2 * maxAge)
	if _, ok := l.Apply(ID{1, 6}, All); !ok {
		t.Error("the entry after the gap was refused")
	}
	if entries, gone, _ := l.Missing(Vector{1: 5, 2: 1}, 1000); !slices.Equal(idsOf(entries), []ID{{1, 6}}) || !maps.Equal(gone, Vector{3: 2}) {
		t.Errorf("%v, and %v gone", idsOf(entries), gone)
	}
}

// record applies the rule as the recorder's next entry.
func record(l *Log, recorder uint64, r Rule) {
	l.Apply(ID{recorder, l.last(recorder) + 1}, func() Rule { return r })
}
