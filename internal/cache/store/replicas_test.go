package store

import (
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// reports counts what an observer hears.
type reports struct{ stored, retired int }

func (r *reports) Stored(Slot)                        { r.stored++ }
func (r *reports) Retired(Slot, object.Instant, bool) { r.retired++ }

func newMirrored(budget int64) (*Store, *reports) {
	s, heard := newStore(budget, budget), new(reports)
	s.Replication().Observe(heard)
	return s, heard
}

func copyOf(key object.Key, size int) *object.Copy {
	return &object.Copy{
		Key: key, ID: object.NewID(), Body: object.BodyOf(make([]byte, size)), Fetched: object.Now(),
		Life: object.Lifetime{Born: object.Now(), TTL: time.Hour, Keep: time.Hour},
	}
}

func always(object.Key) bool { return true }
func never(object.Key) bool  { return false }

func adopt(s *Store, c *object.Copy) Verdict {
	return s.Replication().Adopt(&Offer{Slot: SlotOf(c), ID: c.ID, Size: pack(c).size, Fetched: c.Fetched}, c)
}

func TestReplicasGoFirstUnlessServedOrOwned(t *testing.T) {
	const size = 1 << 20
	s, _ := newMirrored(4*size + size/2)
	s.Put(&object.Request{Caching: object.Caching{Key: "own"}}, copyOf("own", size))
	adopt(s, copyOf("owned", size))
	s.Replication().Rank(always, always)
	adopt(s, copyOf("served", size))
	s.Get(&object.Request{Caching: object.Caching{Key: "served"}}, object.Content)
	adopt(s, copyOf("idle", size))

	s.Put(&object.Request{Caching: object.Caching{Key: "new"}}, copyOf("new", size))
	for key, want := range map[object.Key]bool{"own": true, "owned": true, "served": true, "new": true, "idle": false} {
		if s.Has(key) != want {
			t.Errorf("%s is there: %t, want %t", key, !want, want)
		}
	}
	if verdict := adopt(s, copyOf("late", size)); verdict != NoRoom {
		t.Errorf("with no other replica to displace, the verdict is %d", verdict)
	}
}

func TestOnlyTheShieldSideIsReported(t *testing.T) {
	s, heard := newMirrored(1 << 20)
	req := &object.Request{Caching: object.Caching{Key: "page"}}
	s.ForEdge().Put(req, copyOf("page", 1))
	s.ForEdge().Retire(req, object.Content, object.Now())
	adopt(s, copyOf("page", 1))
	if *heard != (reports{}) {
		t.Errorf("the observer has heard %+v", *heard)
	}
	// A page that stays private is reported once.
	s.Put(req, copyOf("page", 1))
	for range 3 {
		s.Retire(req, object.Content, object.Now())
	}
	if *heard != (reports{stored: 1, retired: 1}) {
		t.Errorf("the observer has heard %+v", *heard)
	}
}

func TestAStaleAnswerLeavesAReplicaWhole(t *testing.T) {
	s, _ := newMirrored(1 << 20)
	replica := copyOf("page", 1)
	adopt(s, replica)
	answer := *replica
	answer.Life.TTL, answer.ArrivedStale, answer.Fetched = 0, true, object.Now()
	answer.SetServeUntil(object.Now().Add(time.Second))
	s.ForEdge().Put(&object.Request{Caching: object.Caching{Key: "page"}}, &answer)

	stored, _ := s.Replication().At(SlotOf(replica))
	if stored.Answered || stored.Life != replica.Life || stored.Fetched != replica.Fetched || stored.ServeUntil() != answer.ServeUntil() || s.Stats().Copies != 1 {
		t.Errorf("have %+v, answered: %t", *stored.Copy, stored.Answered)
	}
}
