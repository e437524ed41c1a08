package store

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
