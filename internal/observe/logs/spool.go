package logs

import (
	"bytes"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coldframe-cache/coldframe/internal/pause"
)

// gather is how long the reader pauses after a batch, so that a busy log is written in few pieces.
const gather = 5 * time.Millisecond

// Spool carries lines from any number of writers, which never wait, to one reader,
// which may be slow. What does not fit is dropped, and the reader is told how much.
type Spool struct {
	limit   int
	dropped *atomic.Int64
	wake    chan struct{}

	mu    sync.Mutex
	lines []byte
	lost  int64
}

// NewSpool returns a spool that holds up to limit bytes, and as much again
// for the batch that is being read. It adds the lines that it drops to dropped.
func NewSpool(limit int, dropped *atomic.Int64) *Spool {
	return &Spool{limit: limit, dropped: dropped, wake: make(chan struct{}, 1)}
}

// Write takes whole lines, or drops them. It never fails.
func (s *Spool) Write(lines []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.rouse()
	if len(s.lines)+len(lines) <= s.limit {
		s.lines = append(s.lines, lines...)
	} else {
		n := countLines(lines)
		s.lost += n
		s.dropped.Add(n)
	}
	return len(lines), nil
}

// Lose tells the reader of lines that were lost, and counted, on their way to the spool.
func (s *Spool) Lose(lines int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.rouse()
	s.lost += lines
}

func (s *Spool) rouse() {
	if len(s.lines) == 0 && s.lost == 0 {
		pause.Wake(s.wake)
	}
}

// Drain hands each batch to take, with the number of lines that were lost after it.
// It returns when take fails, or when stop is closed and what was left has been taken.
func (s *Spool) Drain(stop <-chan struct{}, take func(lines []byte, lost int64) error) error {
	var batch []byte
	for stopped := false; !stopped; {
		select {
		case <-s.wake:
		case <-stop:
			stopped = true
		}
		s.mu.Lock()
		lost := s.lost
		batch, s.lines, s.lost = s.lines, batch[:0], 0
		s.mu.Unlock()
		if len(batch) == 0 && lost == 0 {
			continue
		}
		if err := take(batch, lost); err != nil {
			return err
		}
		if !stopped && len(batch) < s.limit/4 {
			time.Sleep(gather)
		}
	}
	return nil
}

func countLines(lines []byte) int64 { return int64(bytes.Count(lines, []byte{'\n'})) }
