package store

import (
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
	for {
		switch {
		case len(s.loans.retained) > 0 && s.memory.Overdrawn():
			s.recall()
		case s.memory.Used(memory.Twins) > s.memory.ForTwins() && s.twins.all.Size() > 0:
			idlest, _ := s.twins.idlest()
			s.dropTwin(idlest)
		case s.bytes()+need > s.memory.ForCopies() && s.count() > 0, int64(s.count()) >= maxItems:
			s.evict()
		default:
			s.memory.SetCopies(s.bytes())
			return
		}
	}
}

// reserve lets a body that is to be stored grow to the size. Such bodies, and the
// retained ones, may take half of the budget. Small ones may take an eighth more,
// so that a few large and slow ones cannot keep all the pages out.
//
// A crowd's first bodies must not take what the rest of it needs to be served at all.
// So unless a large body is the only one, it leaves a quarter of the budget unused.
func (s *Store) reserve(charge *memory.Charge, size int64) bool {
	s.reserving.Lock()
	defer s.reserving.Unlock()
	limit, more := max(s.budget/2, s.maxObject+1), size-charge.Size()
	if size <= s.budget/256 {
		limit += s.budget / 8
	}
	growing := s.memory.Used(memory.Growing)
	crowding := size > 2*firstBuffer && growing > charge.Size() && s.memory.Room(memory.Growing)-more < s.budget/4
	if crowding || growing+s.memory.Used(memory.Retained)+more > limit {
		s.memory.Refuse(memory.Growing)
		return false
	}
	return charge.Grow(more)
}
