package server

import (
	"sync"
	"time"

	"github.com/coldframe-cache/coldframe/internal/memory"
)

// A stream may take so many ticks to reach the handler. A pause of the whole process, which
// is no fault of the client's, counts as one of them.
const (
	unseenTicks = 5
	unseenTick  = 10 * time.Millisecond
)

// unseenStreams counts the streams that a client has begun and the handler has not seen: those that
// net/http refuses by itself, or queues behind reset ones. It may keep them, heads and all, for as long
// as the client likes. So each is charged as the largest head, and the client is told to go away.
type unseenStreams struct {
	parent *http2Conn
	charge memory.Charge

	mu sync.Mutex
	// Every stream is unseen for a moment, so a busy connection's count is often above 0. least is the
	// lowest that count has been since the timer was started: that many have stayed unseen for all the ticks.
	count, least, ticks int
	timer               *time.Timer
	ended               bool
}

func (s *unseenStreams) begun() {
	// After a GOAWAY, net/http drops new streams.
	if s.parent.leaving.Load() || s.parent.conn.server.closing.Load() {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.count++; s.timer == nil {
		s.watch()
	}
}

func (s *unseenStreams) watch() {
	s.least, s.ticks, s.timer = s.count, 0, time.AfterFunc(unseenTick, s.tick)
}

func (s *unseenStreams) seen() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.count = max(s.count-1, 0)
	s.least = min(s.least, s.count)
}

func (s *unseenStreams) tick() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended {
		return
	}
	if s.ticks++; s.least > 0 && s.ticks < unseenTicks {
		s.timer.Reset(unseenTick)
		return
	}
	found := s.least
	if s.timer = nil; s.count > found {
		s.watch()
	}
	c := s.parent.conn
	switch more := int64(found)*headCopies*maxHead - s.charge.Size(); {
	case more <= 0:
	case c.server.grow(&s.charge, more):
		s.parent.goAway()
	default:
		c.server.countRefusal(outOfMemory)
		c.abort()
	}
}

func (s *unseenStreams) end() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended = true; s.timer != nil {
		s.timer.Stop()
	}
	s.charge.Release()
}
