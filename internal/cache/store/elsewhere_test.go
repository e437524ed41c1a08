package store

import (
	"fmt"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestAShieldRemembersThePagesThatOnlyOtherNodesHave(t *testing.T) {
	req := &object.Request{Caching: object.Caching{Key: "site/page", Scope: "https"}}
	slot := Slot{Key: req.Key, Variant: object.Variant{Scope: req.Scope}}
	for name, learn := range map[string]func(*Store){
		"evicted": func(s *Store) {
			s.Replication().Adopt(&Offer{Slot: slot}, &object.Copy{Key: slot.Key, Variant: slot.Variant, Life: object.Lifetime{Keep: time.Hour}})
			s.evict()
		},
		"no room for its replica": func(s *Store) { s.Replication().Consider(&Offer{Slot: slot, Size: 2 << 20}) },
		"hit at an edge":          func(s *Store) { s.Replication().CountHits([]Hits{{Slot: slot, Count: 1}}) },
	} {
		s := newStore(1<<20, 1<<10)
		s.Replication().Observe(nil)
		learn(s)
		for i := range 100 {
			s.noteElsewhere(object.Key(fmt.Sprint("site/", i)), "https")
		}
		if s.Replication().TakeElsewhere(&object.Request{Caching: object.Caching{Key: req.Key, Scope: "http"}}) {
			t.Errorf("%s: it counts for another scope", name)
		}
		if first, second := s.Replication().TakeElsewhere(req), s.Replication().TakeElsewhere(req); !first || second {
			t.Errorf("%s: remembered %t, and once taken %t", name, first, second)
		}
	}
}
