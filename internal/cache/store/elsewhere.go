package store

import (
	"hash/maphash"
	"slices"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// elsewhere remembers the pages that other nodes may have although this shield does not: those that it has evicted
// or had no room for, and those that an edge has reported hits on. If such a page turns private, every node must be told.
//
// It has the fingerprints of one page for each 512 bytes of the budget, in buckets with the newest first. The store's lock guards it.
type elsewhere [][8]uint32

func newElsewhere(budget int64) elsewhere { return make(elsewhere, 1+budget/(8*512)) }

// pageBucket returns the bucket of a key's copies in one scope, and their fingerprint, which is never 0.
func (m *mirror) pageBucket(key object.Key, scope string) (bucket []uint32, fingerprint uint32) {
	hash := maphash.Comparable(m.seed, [...]string{string(key), scope})
	return m.elsewhere[hash%uint64(len(m.elsewhere))][:], uint32(hash>>32) | 1
}

// noteElsewhere records that another node may have a copy that this store lacks. s.mu is held.
func (s *Store) noteElsewhere(key object.Key, scope string) {
	if s.mirror == nil {
		return
	}
	if bucket, fingerprint := s.mirror.pageBucket(key, scope); !slices.Contains(bucket, fingerprint) {
		copy(bucket[1:], bucket)
		bucket[0] = fingerprint
	}
}

// TakeElsewhere reports whether another node may have a copy of the request's page that this store lacks. The caller
// must then retire it on all nodes, because the store forgets the page. It does not while it has other variants, which stay in use.
func (s Replication) TakeElsewhere(req *object.Request) bool {
	if s.mirror == nil {
		return false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	bucket, fingerprint := s.mirror.pageBucket(req.Key, req.Scope)
	i := slices.Index(bucket, fingerprint)
	if i >= 0 && s.Vary(req) == "" {
		_ = slices.Delete(bucket, i, i+1) // in place
	}
	return i >= 0
}
