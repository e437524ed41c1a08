package store

import (
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestACrowdsBodiesLeaveRoomForTheRestOfIt(t *testing.T) {
	s := New(128<<20, 16<<20)
	// 500 clients have come, and each of their bodies wants to be stored.
	crowd := s.memory.Charge(memory.Fetches)
	crowd.Set(500 * 100 << 10)
	bodies := make([]*memory.Charge, 500)
	for i := range bodies {
		bodies[i] = new(s.memory.Charge(memory.Growing))
		s.reserve(bodies[i], 1<<20)
	}
	if !s.reserve(new(s.memory.Charge(memory.Growing)), 50<<10) {
		t.Error("a page is kept out")
	}
	if !crowd.Grow(400 * 100 << 10) {
		t.Errorf("400 more find only %d bytes", s.memory.Room(memory.Fetches))
	}
}

func TestAFormerOwnersUsesDoNotProtectAReplica(t *testing.T) {
	s := New(1<<20, 1<<20)
	put := func(key object.Key) *object.Request {
		req := &object.Request{Caching: object.Caching{Key: key}}
		s.Put(req, &object.Copy{Key: key, Body: make([]byte, 400<<10), Life: object.Lifetime{Born: object.Now(), TTL: time.Hour}})
		return req
	}
	own, former := put("own"), put("former")
	s.Get(former, object.Content)
	s.Rank(func(key object.Key) bool { return key != former.Key }, never)
	put("new")
	if s.Peek(own, object.Content) == nil || s.Peek(former, object.Content) != nil {
		t.Error("a copy of the shield's own has gone before a replica")
	}
}

func TestAVersionThatFindsNoRoomStillEndsTheOldOne(t *testing.T) {
	s, req := New(1<<20, 1<<20), request("k", "")
	put(s, req, "", 1)
	s.memory.Book(memory.Other, 512<<10)
	next := copyFor(req, "", 600<<10)
	next.ID = object.NewID()
	if s.Put(req, next); s.Peek(req, object.Content) != nil {
		t.Error("a version is left")
	}
}
