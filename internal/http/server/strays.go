package server

import (
	"sync"
	"time"

	"github.com/coldframe-cache/coldframe/internal/memory"
)

// A stream may take so many ticks to reach the handler. A pause of the whole process, which
// is no fault of the client's, counts as one of them.
const (
	strayTicks = 5
	strayTick  = 10 * time.Millisecond
)

// strays counts the streams that a client has begun and the handler has not seen: those that
// net/http refuses by itself, or queues behind reset ones. It may keep them, heads and all, for as long
// as the client likes. So each is charged as the largest head, and the client is told to go away.
type strays struct {
	session *session
	charge  memory.Charge

	mu sync.Mutex
	// least is the fewest that were unseen since the watch began, so many ticks ago.
	unseen, least, ticks int
	timer                *time.Timer
	ended                bool
}

func (s *strays) begun() {
	// After a GOAWAY, net/http drops new streams.
	if s.session.leaving.Load() || s.session.conn.server.closing.Load() {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.unseen++; s.timer == nil {
		s.watch()
	}
}

func (s *strays) watch() { s.least, s.ticks, s.timer = s.unseen, 0, time.AfterFunc(strayTick, s.tick) }

func (s *strays) seen() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unseen = max(s.unseen-1, 0)
	s.least = min(s.least, s.unseen)
}

func (s *strays) tick() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended {
		return
	}
	if s.ticks++; s.least > 0 && s.ticks < strayTicks {
		s.timer.Reset(strayTick)
		return
	}
	found := s.least
	if s.timer = nil; s.unseen > found {
		s.watch()
	}
	c := s.session.conn
	switch more := int64(found)*headCopies*maxHead - s.charge.Size(); {
	case more <= 0:
	case c.server.grow(&s.charge, more):
		s.session.goAway()
	default:
		c.server.countRefusal(outOfMemory)
		c.abort()
	}
}

func (s *strays) end() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended = true; s.timer != nil {
		s.timer.Stop()
	}
	s.charge.Release()
}
