package store

import (
	"reflect"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestNoCallerCanChangeAStoredCopy(t *testing.T) {
	for field := range reflect.TypeFor[Record]().Fields() {
		if field.IsExported() || field.Anonymous {
			t.Errorf("a record shows its field %s", field.Name)
		}
	}
	s, req := newStore(mib, mib), request("k", "")
	want := put(s, req, "", 10)
	offered, _ := s.Replication().At(SlotOf(want))
	for name, c := range map[string]*object.Copy{
		"Copy": s.Get(req, object.Content).Copy(), "CopyTo": s.Peek(req, object.Content).CopyTo(new(object.Copy)),
		"At": offered.Copy, "Inspect": s.Inspect(req.Key, req.Key)[0].Copy,
	} {
		c.Header += "Changed: 1\r\n"
		if c.SetTrailer("Changed: 1\r\n"); !same(s.Peek(req, object.Content), want) {
			t.Fatalf("a change to the result of %s is stored", name)
		}
	}
}

func TestSwapTakesOnlyWhatIsStillStored(t *testing.T) {
	s, req := newStore(mib, mib), request("k", "")
	put(s, req, "", 10)
	first, second := s.Peek(req, object.Content).Copy(), s.Peek(req, object.Content).Copy()
	if !s.Swap(first, first.Revived(object.Now(), 1, 1)) || s.Swap(second, second) {
		t.Error("of two swaps of one record, want only the first to succeed")
	}
}
