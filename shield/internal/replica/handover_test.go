package replica

import (
	"slices"
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// hear changes the state that the shield knows of the member at the index. 0 is itself.
func (s *shield) hear(index int, state pb.State) {
	members := slices.Clone(s.Shields())
	members[index].State = state
	s.shields.Store(&members)
}

func TestAHandOverThatOutranTheNewsIsMadeAgain(t *testing.T) {
	a, b := newPair(t)
	const count = 10
	keys, body := ownedBy(a, count), strings.Repeat("x", 1<<20)
	for _, key := range keys {
		a.put(page(key, body))
	}
	a.Flush(t.Context())
	// b's room goes to something else for a while, and it loses those replicas.
	filler := b.cache.Budget.ChargeWhileOpen(page(key, "").Open(), memory.Other, 80<<20)
	a.hear(0, pb.State_STATE_DRAINING)
	a.Flush(t.Context())
	filler.Close()
	if have := b.store.Stats().Copies; have != 0 {
		t.Fatalf("the first scan has found room for %d copies", have)
	}

	b.hear(1, pb.State_STATE_DRAINING)
	a.HandOver()
	a.Flush(t.Context())
	if have := b.store.Stats(); have.Copies != count || have.Replicas != 0 {
		t.Errorf("%d copies, of which %d are replicas; want %d and 0", have.Copies, have.Replicas, count)
	}
}

func TestABatchFindsTheStoreRanked(t *testing.T) {
	s := newLoner(1 << 20)
	defer s.Close()
	c := page(key, "body")
	s.put(c)
	s.store.Rank(func(object.Key) bool { return false }, func(object.Key) bool { return true })
	_ = s.Replicate(&replay{ctx: t.Context()}) // it has no batch
	if have := s.store.Stats().Replicas; have != 0 {
		t.Errorf("%d of the shield's own copies could be displaced as replicas", have)
	}
}
