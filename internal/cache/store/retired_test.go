package store

import (
	"fmt"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestOtherRetirementsNeverMakeAStoreForgetOne(t *testing.T) {
	s := New(1<<20, 1<<10)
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

func TestAStoreThatHasMissedRetirementsVouchesForNoEarlierCopy(t *testing.T) {
	s := New(1<<20, 1<<10)
	s.Observe(nil)
	before := object.Now() - 1
	s.MissRetirements()
	if !s.MayBeRetired("site/page", before) || s.MayBeRetired("site/page", object.Now()) {
		t.Error("it must doubt exactly the copies from before")
	}
}
