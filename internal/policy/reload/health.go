package reload

import (
	"maps"
	"slices"
)

// Report returns what a shield tells the edges about its origins. It covers the programs
// that only some edges still run; where names meet, the current one has the word.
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

// Learn passes the shields' word to every generation of an edge, and to those that are yet to come.
func (s *Switch) Learn(verdict map[string]bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.verdict = verdict
	for _, g := range s.open {
		if g.Learn != nil {
			g.Learn(verdict)
		}
	}
}
