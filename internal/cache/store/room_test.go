package store

import (
	"strconv"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestAFormerOwnersUsesDoNotProtectAReplica(t *testing.T) {
	s := newStore(1<<20, 1<<20)
	put := func(key object.Key) *object.Request {
		req := &object.Request{Caching: object.Caching{Key: key}}
		s.Put(req, &object.Copy{Key: key, Body: object.BodyOf(make([]byte, 400<<10)), Life: object.Lifetime{Born: object.Now(), TTL: time.Hour}})
		return req
	}
	own, former := put("own"), put("former")
	s.Get(former, object.Content)
	s.Replication().Rank(func(key object.Key) bool { return key != former.Key }, never)
	put("new")
	if s.Peek(own, object.Content) == nil || s.Peek(former, object.Content) != nil {
		t.Error("a copy of the shield's own has gone before a replica")
	}
}

func TestAVersionThatFindsNoRoomStillEndsTheOldOne(t *testing.T) {
	s, req := newStore(1<<20, 1<<20), request("k", "")
	put(s, req, "", 1)
	s.memory.Adjust(memory.Other, 512<<10)
	next := copyFor(req, "", 600<<10)
	next.ID = object.NewID()
	if s.Put(req, next); s.Peek(req, object.Content) != nil {
		t.Error("a version is left")
	}
}

// countedStorage counts its holders.
type countedStorage struct {
	object.Storage
	holders int
}

func (*countedStorage) Bytes() []byte           { return nil }
func (s *countedStorage) Retain(object.Holder)  { s.holders++ }
func (s *countedStorage) Release(object.Holder) { s.holders-- }

func TestABodyIsRetainedForAsLongAsItIsStored(t *testing.T) {
	req := request("k", "")
	for name, leave := range map[string]func(*Store){
		"retired":  func(s *Store) { s.Retire(req, object.Content, object.Now()) },
		"purged":   func(s *Store) { invalidate(s, must(purge.Keys("k"))) },
		"replaced": func(s *Store) { put(s, req, "", 1) },
		"evicted": func(s *Store) {
			for i := range 20 {
				put(s, request(strconv.Itoa(i), ""), "", mib)
			}
		},
	} {
		s, storage, c := newStore(8*mib, mib), new(countedStorage), copyFor(req, "", 0)
		c.Body = object.BodyIn(storage, mib)
		s.Put(req, c)
		s.Put(req, c) // as after a 304
		stored := storage.holders
		if leave(s); stored != 1 || storage.holders != 0 {
			t.Errorf("%s: the body had %d holders, and then %d", name, stored, storage.holders)
		}
	}
}
