package store

import (
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"unsafe"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// errRecalled is the end of a reader whose body had left the store, when its memory was needed.
var errRecalled = fmt.Errorf("%w: the reader was too slow, and its memory was needed", object.ErrInterrupted)

// LendOver is the length past which a body is not simply kept by a reader that may be slow, but borrowed.
const LendOver = 32 << 10

// A loan tracks who holds a large body. Evicting, replacing or purging its copy frees
// nothing while a reader has it, so it is then charged as retained, and can be recalled.
type loan struct {
	// body is nil once it is recalled. Readers hold it only for the time of a read.
	body     atomic.Pointer[[]byte]
	lastRead atomic.Int64

	// The store's lock guards these. A pin keeps the loan from being recalled.
	copies, readers, pins int
}

// loans are keyed by where the body begins, since copies of a copy share it.
type loans struct {
	all      map[*byte]*loan
	retained map[*loan]struct{}
}

// loanOf finds or starts the body's loan. s.mu is held.
func (s *Store) loanOf(body []byte) *loan {
	l := s.loans.all[unsafe.SliceData(body)]
	if l == nil {
		l = new(loan)
		l.body.Store(&body)
		s.loans.all[unsafe.SliceData(body)] = l
	}
	return l
}

// hold changes one of the loan's counts, and the books with it. s.mu is held.
func (s *Store) hold(l *loan, count *int, change int) {
	body := l.body.Load()
	if body == nil {
		return
	}
	s.bookLoan(l, -int64(cap(*body)))
	*count += change
	s.bookLoan(l, int64(cap(*body)))
	if l.copies+l.readers+l.pins == 0 {
		delete(s.loans.all, unsafe.SliceData(*body))
	}
}

func (s *Store) bookLoan(l *loan, change int64) {
	switch {
	case l.copies > 0: // the copy has paid
	case l.pins > 0:
		s.memory.Book(memory.Fetches, change)
	case l.readers > 0:
		s.memory.Book(memory.Retained, change)
		if change > 0 {
			s.loans.retained[l] = struct{}{}
		} else {
			delete(s.loans.retained, l)
		}
	}
}

// noteCopies follows a copy's coming into the store, or its leaving. s.mu is held.
func (s *Store) noteCopies(c *object.Copy, change int) {
	if len(c.Body) > LendOver {
		l := s.loanOf(c.Body)
		if s.hold(l, &l.copies, change); l.copies == 0 {
			s.dropTwin(unsafe.SliceData(c.Body))
		}
	}
}

// recall takes back the retained body that has gone unread the longest. s.mu is held.
func (s *Store) recall() {
	var idlest *loan
	for l := range s.loans.retained {
		if idlest == nil || l.lastRead.Load() < idlest.lastRead.Load() {
			idlest = l
		}
	}
	s.hold(idlest, &idlest.readers, -idlest.readers)
	idlest.body.Store(nil)
	s.recalls++
}

// take counts one more holder of the body, until release is called.
func (s *Store) take(body []byte, count func(*loan) *int) (l *loan, release func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	l = s.loanOf(body)
	l.lastRead.Store(int64(object.Now()))
	s.hold(l, count(l), 1)
	s.makeRoom(0)
	return l, sync.OnceFunc(func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.hold(l, count(l), -1)
	})
}

func (s *Store) borrow(body []byte) (*loan, func()) {
	return s.take(body, func(l *loan) *int { return &l.readers })
}

// Pin keeps the copy's body on the books until release is called, even if the
// store drops it. It is for a fetch that may yet need the body whole. c may be nil.
func (s *Store) Pin(c *object.Copy) (release func()) {
	if c == nil || len(c.Body) <= LendOver {
		return func() {}
	}
	_, release = s.take(c.Body, func(l *loan) *int { return &l.pins })
	return release
}

func (l *loan) readAt(p []byte, offset int64) (int, error) {
	body := l.body.Load()
	if body == nil {
		return 0, errRecalled
	}
	l.lastRead.Store(int64(object.Now()))
	return copy(p, (*body)[offset:]), nil
}

// Lend returns the copy's body from the offset on, for a reader that may be slow.
// That must close it, and keep neither the copy nor its body meanwhile.
func (s *Store) Lend(c *object.Copy, offset int64) object.Stream {
	if len(c.Body) <= LendOver {
		rest := *c
		rest.Body = c.Body[offset:]
		return rest.Reader()
	}
	l, release := s.borrow(c.Body)
	return &borrowed{loan: l, release: release, offset: offset, length: int64(len(c.Body)), trailer: c.Trailer()}
}

type borrowed struct {
	loan           *loan
	release        func()
	offset, length int64
	trailer        object.Header
}

func (b *borrowed) Read(p []byte) (int, error) {
	if b.offset == b.length {
		return 0, io.EOF
	}
	n, err := b.loan.readAt(p, b.offset)
	if b.offset += int64(n); b.offset == b.length {
		return n, io.EOF
	}
	return n, err
}

func (b *borrowed) Trailer() object.Header { return b.trailer }

func (b *borrowed) Close() error {
	b.release()
	return nil
}
