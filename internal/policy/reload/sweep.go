package reload

import (
	"slices"
	"time"
)

// keepSweeping closes the generations that are done with, until s.ctx ends. It polls,
// so that a request need not look whether it was the last.
func (s *Switch) keepSweeping() {
	var due <-chan time.Time
	for {
		select {
		case <-s.wake:
		case <-due:
		case <-s.ctx.Done():
			return
		}
		done, left := s.sweep()
		for _, g := range done {
			g.Close()
		}
		if due = nil; left {
			due = time.After(sweepInterval)
		}
	}
}

// sweep takes out the generations that are to be closed, and reports whether any replaced one is left.
func (s *Switch) sweep() (done []*Generation, left bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var kept []*Generation
	programs := []uint64{s.current.Load().Program}
	for _, g := range s.kept {
		switch {
		case g.retired.IsZero():
		case !g.served || s.runs == nil || len(programs) > maxKept || slices.Contains(programs, g.Program):
			continue
		case time.Since(g.retired) >= gossipLag && !s.runs(g.Program):
			continue
		default:
			programs = append(programs, g.Program)
		}
		kept = append(kept, g)
	}
	s.kept = kept

	s.open = slices.DeleteFunc(s.open, func(g *Generation) bool {
		if !slices.Contains(kept, g) && g.idle() {
			done = append(done, g)
			return true
		}
		left = left || !g.retired.IsZero()
		return false
	})
	return done, left
}
