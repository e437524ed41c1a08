package shield

import (
	"sync"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// misses counts, for each key, the requests with cookies that have found no copy and have no answer yet.
// A lone one goes to the origin as it came. For a second, an anonymous GET is likely to save fetches.
type misses struct {
	mu   sync.Mutex
	keys map[object.Key]*missing
}

type missing struct {
	requests int
	digest   *object.PendingDigest
}

// enter counts a request until it leaves, and returns how many there are with it.
// The digest is that of the body which the first of them gets.
func (m *misses) enter(key object.Key) (digest *object.PendingDigest, requests int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	entry := m.keys[key]
	if entry == nil {
		entry = &missing{digest: object.NewPendingDigest()}
		m.keys[key] = entry
	}
	entry.requests++
	return entry.digest, entry.requests
}

func (m *misses) leave(key object.Key) {
	m.mu.Lock()
	defer m.mu.Unlock()
	entry := m.keys[key]
	if entry.requests--; entry.requests == 0 {
		delete(m.keys, key)
	}
}
