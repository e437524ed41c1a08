package reload

import (
	"maps"
	"slices"
)

// Report returns what a shield tells the edges about its origins. It covers the programs
// that only some edges still run; if two name the same origin, the current one wins.
func (s *Switch) Report() map[string]bool {
	s.mu.Lock()
	kept := slices.Clone(s.kept)
	s.mu.Unlock()
	health := map[string]bool{}
	slices.Reverse(kept)
	for _, g := range append(kept, s.Current()) {
		maps.Copy(health, g.Health())
	}
	return health
}

// Learn passes the shields' reports to every generation of an edge, and to those that are yet to come.
func (s *Switch) Learn(health map[string]bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.health = health
	for _, g := range s.open {
		if g.Learn != nil {
			g.Learn(health)
		}
	}
}
