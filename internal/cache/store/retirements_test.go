package store

import (
	"fmt"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestOtherRetirementsNeverMakeAStoreForgetOne(t *testing.T) {
	s := newStore(1<<20, 1<<10)
	s.Replication().Observe(nil)
	before := object.Now()
	s.Retirements().Note("site/page")
	if s.Retirements().MayHave("site/other", before) || s.Retirements().MayHave("site/page", object.Now().Add(time.Second)) {
		t.Error("a retirement counts for another key, or for a later copy")
	}
	for i := range 2 * tombstones {
		s.Retirements().Note(object.Key(fmt.Sprint("site/", i)))
	}
	if !s.Retirements().MayHave("site/page", before) {
		t.Error("the retirement is forgotten")
	}
}

func TestAStoreThatHasMissedRetirementsTrustsNoEarlierCopy(t *testing.T) {
	s := newStore(1<<20, 1<<10)
	s.Replication().Observe(nil)
	before := object.Now() - 1
	s.Retirements().NoteMissed()
	if !s.Retirements().MayHave("site/page", before) || s.Retirements().MayHave("site/page", object.Now()) {
		t.Error("it must doubt exactly the copies from before")
	}
}

func TestARetirementThatWasNotLoggedOutlastsItsTombstone(t *testing.T) {
	s := newStore(1<<20, 1<<10)
	s.Replication().Observe(nil)
	offer := func(key object.Key) Verdict {
		return s.Replication().Consider(&Offer{Slot: Slot{Key: key}, Fetched: 1})
	}
	s.Retirements().Note("site/private")
	if got := offer("site/private"); got != Wanted {
		t.Errorf("while the log has every retirement: verdict %d", got)
	}
	s.Retirements().NoteUnlogged()
	if private, other := offer("site/private"), offer("site/other"); private != Retired || other != Wanted {
		t.Errorf("verdict %d on the retired page, and %d on another", private, other)
	}
}
