package front

import (
	"sync"
	"time"

	"github.com/coldframe-cache/coldframe/internal/memory"
)

// strayAfter is how long a stream may take to reach the handler.
const strayAfter = 50 * time.Millisecond

// strays counts the streams that a client has begun and the handler has not seen: those that
// net/http refuses by itself, or queues behind reset ones. It may keep them, heads and all, for as long
// as the client likes. So each is charged as the largest head, and the client is told to go away.
type strays struct {
	session *session
	charge  memory.Charge

	mu sync.Mutex
	// least is the fewest that were unseen since the timer was set.
	unseen, least int
	timer         *time.Timer
	ended         bool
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

func (s *strays) watch() { s.least, s.timer = s.unseen, time.AfterFunc(strayAfter, s.check) }

func (s *strays) seen() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unseen = max(s.unseen-1, 0)
	s.least = min(s.least, s.unseen)
}

func (s *strays) check() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended {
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
