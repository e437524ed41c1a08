package cache

import (
	"strconv"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

const mib = 1 << 20

func TestAFetchErrorIsOneKeys(t *testing.T) {
	s := newFetchErrors()
	s.Set("a.test/", &FetchError{Status: 502})
	for i := range 20 * len(s.slots) { // some share its slot
		other := object.Key(strconv.Itoa(i))
		if s.Last(other) != nil {
			t.Fatalf("%s has one", other)
		}
		s.Set(other, nil)
	}
	if b := s.Last("a.test/"); b == nil || b.Status != 502 {
		t.Errorf("it is now %v", b)
	}
	if s.Set("a.test/", nil); s.Last("a.test/") != nil {
		t.Error("it outlasts a good fetch")
	}
}

func TestWorkTakesTheRoomOfCopiesAndThenOfSlowReaders(t *testing.T) {
	s := New(memory.NewBudget(112*mib), 16*mib)
	for i := range 6 {
		c := &object.Copy{Key: object.Key(strconv.Itoa(i)), Body: s.Bodies.Track(object.BodyOf(make([]byte, 16*mib)))}
		s.Store.Put(&object.Request{Caching: object.Caching{Key: c.Key}}, c)
		defer c.Open().Close()
	}
	work := s.Budget.Charge(memory.Fetches)
	for work.Grow(mib) {
		if total := s.Store.Stats().Bytes + s.Budget.Used(memory.Retained) + work.Size(); total > 128*mib {
			t.Fatalf("%d MiB are live, with %d MiB of work", total/mib, work.Size()/mib)
		}
	}
	if retained := s.Budget.Used(memory.Retained); retained != 0 || work.Size() != 112*mib {
		t.Errorf("the work was refused at %d MiB, with %d MiB retained", work.Size()/mib, retained/mib)
	}
}
