package store

import (
	"github.com/coldframe-cache/coldframe/internal/cache/body"
	"github.com/coldframe-cache/coldframe/internal/memory"
)

// Budget returns the node's budget. The store gives way to whatever is charged to it.
func (s *Store) Budget() *memory.Budget { return s.memory }

func (s *Store) reclaim() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.makeRoom(0)
}

// makeRoom evicts until need more bytes fit in the budget, or nothing is left. s.mu is held.
func (s *Store) makeRoom(need int64) {
	for s.bytes()+need > s.memory.ForCopies() && s.count() > 0 || int64(s.count()) >= maxItems {
		s.evict()
	}
	s.memory.SetCopies(s.bytes())
}

// Bodies returns the node's tracker of bodies.
func (s *Store) Bodies() *body.Tracker { return s.bodies }
