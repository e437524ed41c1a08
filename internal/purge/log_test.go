package purge

import (
	"strconv"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func expect(t *testing.T, l *Log, key object.Key, since Position, overtaken bool) {
	t.Helper()
	var stored bool
	l.Admit(key, since, func() { stored = true })
	if got := l.Overtaken(key, since); got != overtaken || stored == overtaken {
		t.Errorf("%s since %d: overtaken %v, stored %v", key, since, got, stored)
	}
}

func TestOnlyALaterMatchOvertakes(t *testing.T) {
	var l Log
	expect(t, &l, "a", 0, false)
	l.Apply("a", func() {})
	l.Apply("b", func() {})
	expect(t, &l, "a", 0, true)
	expect(t, &l, "a", 1, false)
	expect(t, &l, "b", 1, true)
	expect(t, &l, "c", 0, false)
}

func TestForgottenEntriesMayHaveMatched(t *testing.T) {
	var l Log
	l.Apply("a", func() {})
	l.Apply("a", func() {})
	for i := range reach - 1 {
		l.Apply(object.Key(strconv.Itoa(i)), func() {})
	}
	expect(t, &l, "c", 0, true)
	expect(t, &l, "c", 1, false)
	expect(t, &l, "a", 1, true) // forgetting its first entry has left its second
	l.Apply("b", func() {})
	l.Apply("c", func() {})
	if len(l.entries) != reach || len(l.latest) != reach {
		t.Errorf("%d entries and %d keys, want %d", len(l.entries), len(l.latest), reach)
	}
}

func TestApplyAndAdmitExcludeEachOther(t *testing.T) {
	var l Log
	l.Apply("a", func() {
		if l.Position() != 0 || l.mu.TryRLock() {
			t.Fatal("a fetch could see the entry before its effect")
		}
	})
	l.Admit("a", 1, func() {
		if l.mu.TryLock() {
			t.Fatal("an entry could come between the test and the store")
		}
	})
}
