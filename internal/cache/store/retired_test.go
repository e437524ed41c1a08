package store

import (
	"fmt"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestOtherRetirementsNeverMakeAStoreForgetOne(t *testing.T) {
	s := newStore(1<<20, 1<<10)
	s.Observe(nil)
	before := object.Now()
	s.NoteRetired("site/page")
	if s.MayBeRetired("site/other", before) || s.MayBeRetired("site/page", object.Now().Add(time.Second)) {
		t.Error("a retirement counts for another key, or for a later copy")
	}
	for i := range 2 * tombstones {
		s.NoteRetired(object.Key(fmt.Sprint("site/", i)))
	}
	if !s.MayBeRetired("site/page", before) {
		t.Error("the retirement is forgotten")
	}
}

func TestAStoreThatHasMissedRetirementsTrustsNoEarlierCopy(t *testing.T) {
	s := newStore(1<<20, 1<<10)
	s.Observe(nil)
	before := object.Now() - 1
	s.MissRetirements()
	if !s.MayBeRetired("site/page", before) || s.MayBeRetired("site/page", object.Now()) {
		t.Error("it must doubt exactly the copies from before")
	}
}

func TestARetirementThatWasNotLoggedOutlastsItsTombstone(t *testing.T) {
	s := newStore(1<<20, 1<<10)
	s.Observe(nil)
	offer := func(key object.Key) Verdict { return s.Consider(&Offer{Slot: Slot{Key: key}, Fetched: 1}) }
	s.NoteRetired("site/private")
	if got := offer("site/private"); got != Wanted {
		t.Errorf("while the log has every retirement: verdict %d", got)
	}
	s.NoteUnlogged()
	if private, other := offer("site/private"), offer("site/other"); private != Retired || other != Wanted {
		t.Errorf("verdict %d on the retired page, and %d on another", private, other)
	}
}
