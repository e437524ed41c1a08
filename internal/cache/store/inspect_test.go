package store

import (
	"strconv"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestInspectCountsNoUse(t *testing.T) {
	s := New(1<<20, 1<<10)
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

func TestASetbackIsOneKeys(t *testing.T) {
	s := New(1<<20, 1<<10)
	s.SetLastFetchError("a.test/", &FetchError{Status: 502})
	for i := range 20 * len(s.fetchErrors) { // some share its slot
		other := object.Key(strconv.Itoa(i))
		if s.LastFetchError(other) != nil {
			t.Fatalf("%s has one", other)
		}
		s.SetLastFetchError(other, nil)
	}
	if b := s.LastFetchError("a.test/"); b == nil || b.Status != 502 {
		t.Errorf("it is now %v", b)
	}
	if s.SetLastFetchError("a.test/", nil); s.LastFetchError("a.test/") != nil {
		t.Error("it outlasts a good fetch")
	}
}
