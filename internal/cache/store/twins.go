package store

import (
	"cmp"
	"encoding/binary"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// MaxTwins bounds the descriptors that twins take.
const MaxTwins = 128

const (
	// A body under minTwin is as cheap to copy. One over maxTwin would hold up the hit that makes its twin.
	minTwin, maxTwin = 64 << 10, 16 << 20
	// A body earns a twin by hotHits within hotPeriod, which repay the making of it.
	// A twin that has gone unused for as long gives way to another.
	hotHits   = 16
	hotPeriod = 10 * time.Second
	// After hugeHits within a second, one of minHuge or more is made again, of huge pages, which are cheaper
	// to send. A stalled socket keeps a whole page when the twin has gone, so there is one try in a hotPeriod.
	hugeHits = 256
	minHuge  = hugePage / 4
	hugePage = 2 << 20
)

// A twin is a hot body once more, in a file that the kernel can send without copying. The heap
// cannot serve: a socket keeps the pages that it is given, and the collector would reuse them.
type twin struct {
	file   *os.File
	raw    syscall.RawConn
	length int
	huge   bool
	// used is when it was last hit, or up to a second earlier. hits are those since, unless it is huge.
	used atomic.Int64
	hits atomic.Int32
}

type twins struct {
	// all is keyed as the loans are, and changes under the store's lock. A twin is there only while a copy has its body.
	all *xsync.Map[*byte, *twin]
	// heat counts the hits of bodies that have no twin. Those that share a place take it from each other.
	heat [1024]struct {
		id    atomic.Uint64
		since atomic.Int64
		hits  atomic.Int32
	}
	making sync.Mutex
	// nextHuge is the earliest time for another huge twin. making guards it.
	nextHuge object.Instant
}

// Twin counts a hit on the copy, and returns a file with its body, or nil. The store may
// close the file at any time, after which its Control fails. While it is open the body is on the books.
func (s *Store) Twin(c *object.Copy, now object.Instant) syscall.RawConn {
	if len(c.Body) < minTwin || len(c.Body) > maxTwin {
		return nil
	}
	t, _ := s.twins.all.Load(unsafe.SliceData(c.Body))
	switch {
	case t == nil && s.twins.hot(c.ID, now):
		t = s.makeTwin(c.Body, nil, now)
	case t != nil && t.scorching():
		t = cmp.Or(s.makeTwin(c.Body, t, now), t)
	}
	if t == nil || t.length != len(c.Body) {
		return nil
	}
	if now.Sub(object.Instant(t.used.Load())) > time.Second {
		t.used.Store(int64(now))
		t.hits.Store(0)
	}
	return t.raw
}

// hot counts a hit, and reports whether to try for a twin, which it does once a period at most. A race only miscounts.
func (t *twins) hot(body object.ID, now object.Instant) bool {
	id := binary.LittleEndian.Uint64(body[:])
	h := &t.heat[id%uint64(len(t.heat))]
	if h.id.Load() != id || now.Sub(object.Instant(h.since.Load())) > hotPeriod {
		h.id.Store(id)
		h.since.Store(int64(now))
		h.hits.Store(0)
	}
	return h.hits.Add(1) == hotHits
}

// scorching counts a hit, and reports whether to try for a huge twin in this one's place.
func (t *twin) scorching() bool { return !t.huge && t.length >= minHuge && t.hits.Add(1) == hugeHits }

// makeTwin makes a body's first twin, or a huge one to replace that. It returns nil if
// there is no room, or the system refuses. Nobody waits for it but the caller.
func (s *Store) makeTwin(body []byte, first *twin, now object.Instant) *twin {
	if !s.twins.making.TryLock() {
		return nil
	}
	defer s.twins.making.Unlock()
	t := &twin{length: len(body), huge: first != nil}
	if t.huge && now < s.twins.nextHuge || !s.bookTwin(body, first, t.size(), now) {
		return nil
	}
	if t.used.Store(int64(now)); t.huge {
		s.twins.nextHuge = now.Add(hotPeriod)
	}
	var err error
	if t.file, err = sealedFile(body, t.huge); err == nil {
		t.raw, err = t.file.SyscallConn()
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil || !s.stored(body) {
		s.closeTwin(t)
		return nil
	}
	s.dropTwin(unsafe.SliceData(body))
	s.twins.all.Store(unsafe.SliceData(body), t)
	s.makeRoom(0)
	return t
}

// bookTwin charges for a twin of the body, if it can have one in place of first, which may be nil.
func (s *Store) bookTwin(body []byte, first *twin, size int64, now object.Instant) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	room, places := s.memory.ForTwins(), MaxTwins
	if first != nil {
		room, places = room/2, places+1 // a first twin saves more, so half is kept for those
	}
	if present, _ := s.twins.all.Load(unsafe.SliceData(body)); present != first || !s.stored(body) || size > room {
		return false
	}
	for s.twins.all.Size() >= places || s.memory.Used(memory.Twins)+size > room {
		idlest, used := s.twins.idlest()
		if idlest == nil || now.Sub(used) < hotPeriod {
			return false
		}
		s.dropTwin(idlest)
	}
	s.memory.Book(memory.Twins, size)
	return true
}

// stored reports whether any copy has the body. s.mu is held.
func (s *Store) stored(body []byte) bool {
	l := s.loans.all[unsafe.SliceData(body)]
	return l != nil && l.copies > 0
}

func (t *twins) idlest() (body *byte, used object.Instant) {
	t.all.Range(func(key *byte, t *twin) bool {
		if at := object.Instant(t.used.Load()); body == nil || at < used {
			body, used = key, at
		}
		return true
	})
	return body, used
}

// dropTwin closes the body's twin, if it has one. s.mu is held.
func (s *Store) dropTwin(body *byte) {
	if t, ok := s.twins.all.LoadAndDelete(body); ok {
		s.closeTwin(t)
	}
}

func (s *Store) closeTwin(t *twin) {
	t.file.Close() // it may be nil
	s.memory.Book(memory.Twins, -t.size())
}

func (t *twin) size() int64 {
	if t.huge {
		return twinSize(inHugePages(t.length))
	}
	return twinSize(t.length)
}

func inHugePages(length int) int { return (length + hugePage - 1) / hugePage * hugePage }

// twinSize allows for the rest of the last page, and for the kernel's own records.
func twinSize(length int) int64 { return int64(length + length/256 + 2*os.Getpagesize()) }
