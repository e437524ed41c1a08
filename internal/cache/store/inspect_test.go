package store

import (
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestInspectCountsNoUse(t *testing.T) {
	s := newStore(1<<20, 1<<10)
	for _, key := range []object.Key{"#one", "#two"} {
		s.Put(&object.Request{Caching: object.Caching{Key: key}}, &object.Copy{Key: key, Hidden: object.Field(object.URLField, "a.test/")})
	}
	if found := s.Inspect("#two", "a.test/"); len(found) != 2 || found[0].Key != "#two" {
		t.Errorf("found %v", found)
	}
	if uses := s.index.find("#one", everything).item.uses.Load() + s.index.find("#two", everything).item.uses.Load(); uses != 0 {
		t.Errorf("%d uses", uses)
	}
}
