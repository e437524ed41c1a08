package purge

import (
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func admitted(w *Watch, c *object.Copy) (stored *object.Copy) {
	w.Admit(c, func(c *object.Copy) { stored = c })
	return stored
}

func TestOnlyAMatchBetweenFetchAndRequestOvertakes(t *testing.T) {
	l, _ := newLog()
	ours, other := must(URL("a", "/x")), must(URL("a", "/y"))
	l.Local(ours)
	w := l.Watch("a/x", l.Position())
	for _, r := range []Rule{other, ours, other} {
		l.Local(r)
	}
	// The later arrivals ask first, so that the earlier get their answers from what is remembered.
	for arrived := l.Position(); arrived > 0; arrived-- {
		if got := w.Overtaken(arrived); got != (arrived >= 3) {
			t.Errorf("for a request at %d: %t", arrived, got)
		}
	}
}

func TestTagsAreJudgedWhenTheHeadArrives(t *testing.T) {
	for tags, want := range map[string]bool{"t u": true, "u": false} {
		l, _ := newLog()
		w := l.Watch("a/x", l.Position())
		l.Local(must(Tags("t")))
		if w.Overtaken(1) {
			t.Error("overtaken before the head")
		}
		w.SetResult(tagged("a/x", tags), nil)
		if w.Overtaken(1) != want || w.Overtaken(0) {
			t.Errorf("with the tags %s: want %t", tags, want)
		}
	}
}

func TestAdmit(t *testing.T) {
	hard, unrelated := must(Tags("t")), must(Tags("u"))
	soft := hard
	soft.Soft = true
	for name, tt := range map[string]struct {
		since         []Rule
		stored, fresh bool
	}{
		"nothing":        {nil, true, true},
		"unrelated":      {[]Rule{unrelated}, true, true},
		"soft":           {[]Rule{unrelated, soft}, true, false},
		"hard":           {[]Rule{hard, unrelated}, false, false},
		"soft then hard": {[]Rule{soft, hard}, false, false},
		"ban":            {[]Rule{must(ParseBan("req.url ~ x"))}, false, false},
	} {
		l, _ := newLog()
		l.Local(hard)
		w, c := l.Watch("a/x", l.Position()), tagged("a/x", "t")
		w.SetResult(c, nil)
		for _, r := range tt.since {
			l.Local(r)
		}
		if got := admitted(w, c); (got != nil) != tt.stored || got != nil && got.Life.Fresh(object.Now()) != tt.fresh {
			t.Errorf("%s: stored %+v", name, got)
		}
	}
}

func TestNoEntryComesBetweenTheTestAndTheStore(t *testing.T) {
	l, _ := newLog()
	l.Watch("a/x", 0).Admit(tagged("a/x", "t"), func(*object.Copy) {
		if l.mu.TryLock() {
			t.Error("an entry could be applied")
			l.mu.Unlock()
		}
	})
}

func TestA304DoesNotBringBackAPurgedBody(t *testing.T) {
	for _, sameBody := range []bool{true, false} {
		l, _ := newLog()
		w, old, result := l.Watch("a/x", 0), tagged("a/x", "old"), tagged("a/x", "new")
		if !sameBody {
			result.ID = object.NewID()
		}
		l.Local(must(Tags("old")))
		w.SetResult(result, old)
		if w.Overtaken(1) != sameBody || (admitted(w, result) == nil) != sameBody {
			t.Errorf("the same body: %t", sameBody)
		}
	}
}

func TestATrimmedEntryMayHaveMatched(t *testing.T) {
	l, _ := newLog()
	w, c := l.Watch("a/x", 0), tagged("a/x", "t")
	w.SetResult(c, nil)
	l.Local(Rule{})
	age(l)
	l.Local(Rule{})
	if w.Overtaken(0) || !w.Overtaken(1) || admitted(w, c) != nil {
		t.Error("a fetch that the log no longer reaches was trusted")
	}
}

func TestCopiesAreAdmittedDuringAnEffectAndTestedAgainstIt(t *testing.T) {
	for name, apply := range map[string]func(*Log, Rule){
		"local":    func(l *Log, r Rule) { l.Local(r) },
		"recorded": func(l *Log, r Rule) { record(l, 1, r) },
	} {
		var l *Log
		l = NewLog(func(*Entry) Count {
			if !l.mu.TryRLock() {
				t.Fatalf("%s: an admission would wait for the effect", name)
			}
			l.mu.RUnlock()
			for tag, want := range map[string]bool{"purged": false, "other": true} {
				w, c, replicated := l.Watch("a/x", l.Position()), tagged("a/x", tag), false
				w.SetResult(c, nil)
				l.Admit(nil, c, func(*object.Copy) { replicated = true })
				if fetched := admitted(w, c) != nil; fetched != want || replicated != want {
					t.Errorf("%s: with the tag %s, a fetch is stored: %t; a replica: %t", name, tag, fetched, replicated)
				}
			}
			return Count{}
		})
		apply(l, must(Tags("purged")))
	}
}

func TestAPendingEntrySparesOnlyTheReplicasOfANodeThatHasAppliedIt(t *testing.T) {
	var l *Log
	var stored bool
	l = NewLog(func(*Entry) Count {
		stored = false
		l.Admit(Vector{1: 1}, tagged("a/x", "purged"), func(*object.Copy) { stored = true })
		return Count{}
	})
	rule := must(Tags("purged"))
	if record(l, 1, rule); !stored {
		t.Error("a replica from after the entry was dropped")
	}
	if l.Local(rule); stored {
		t.Error("a replica has escaped an entry that is for this node alone")
	}
	if record(l, 1, rule); stored {
		t.Error("a replica from before the entry was stored")
	}
}
