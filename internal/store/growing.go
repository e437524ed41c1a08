package store

import (
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// Collect gives up with one of these, and Relay can go on from there.
var (
	ErrTooLarge = errors.New("the body is over --max-object-size")
	ErrNoRoom   = errors.New("other bodies under way have taken the memory")
)

var errOverrun = errors.New("the body is not of its stated length")

const (
	// firstBuffer is where a body of unknown length starts, and the least that Relay reads into.
	firstBuffer = 32 << 10
	// readAhead is how far Relay runs ahead of its fastest reader.
	readAhead = firstBuffer
	// A reader that is maxLag behind has lagPatience to make up half of it.
	maxLag      = 4 << 20
	lagPatience = 250 * time.Millisecond
)

// Growing is a body that many can read, each at its own pace, while one writer
// brings it in. The writer calls Collect or Relay or both, in that order, then Finish.
type Growing struct {
	store *Store
	// abandon ends the fetch, so that a writer blocked on it returns.
	abandon func()
	// taken wakes a writer that waits for readers.
	taken chan struct{}

	mu sync.Mutex
	// buf holds the body from offset base on. The writer fills its spare capacity
	// without the lock; readers copy from its length with it.
	buf  []byte
	base int64
	// withheld is how much Collect has read past len(buf).
	withheld int
	// charged is this body's part of the store's budget.
	charged  int64
	relaying bool
	readers  map[*Reader]struct{}
	// news, if a reader waits, is closed when there is more to read or no more to come.
	news chan struct{}
	// end is io.EOF or the reason why the body was cut, once it is finished.
	end     error
	trailer object.Header
}

// NewGrowing returns an empty body. abandon is called if it is being relayed and nobody reads it.
func (s *Store) NewGrowing(abandon func()) *Growing {
	return &Growing{store: s, abandon: abandon, taken: make(chan struct{}, 1), readers: map[*Reader]struct{}{}}
}

// Collect reads all of src, whose length may be -1, and returns it. It never
// waits for readers. They get the last bytes only on Finish, so whoever has read
// the whole body and asks again finds it stored.
func (g *Growing) Collect(src io.Reader, length int64) ([]byte, error) {
	if length > g.store.maxObject {
		return nil, ErrTooLarge
	}
	for {
		if len(g.buf) == cap(g.buf) && int64(len(g.buf)) != length {
			if err := g.enlarge(length); err != nil {
				return nil, err
			}
		}
		n, err := src.Read(g.buf[len(g.buf):cap(g.buf)])
		total := int64(len(g.buf) + n)
		if err == nil && total == length {
			err = expectEnd(src)
		}
		if errors.Is(err, io.EOF) {
			if length >= 0 && total != length {
				return nil, errOverrun
			}
			if total <= g.store.maxObject {
				return g.collected(n), nil
			}
			err = nil // enlarge refuses next; Relay will meet the end again
		}
		if total != length {
			g.publish(n)
		}
		if err != nil {
			return nil, err
		}
	}
}

// expectEnd returns io.EOF if src has nothing more.
func expectEnd(src io.Reader) error {
	if _, err := io.ReadFull(src, make([]byte, 1)); err != nil {
		return err
	}
	return errOverrun
}

func (g *Growing) enlarge(length int64) error {
	size := length
	if length < 0 {
		// One byte over the limit shows that a body is too large.
		size = min(max(2*int64(cap(g.buf)), firstBuffer), g.store.maxObject+1)
		if size <= int64(cap(g.buf)) {
			return ErrTooLarge
		}
	}
	if !g.store.reserve(g.charged, size) {
		return ErrNoRoom
	}
	larger := append(make([]byte, 0, size), g.buf...)
	g.mu.Lock()
	defer g.mu.Unlock()
	g.buf, g.charged = larger, size
	return nil
}

// collected hands over the body, with its last n bytes withheld from readers.
// From here on the budget counts it as a copy.
func (g *Growing) collected(n int) []byte {
	body := g.buf[:len(g.buf)+n]
	if len(body) < cap(body) {
		body = slices.Clone(body)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.buf, g.withheld = body[:len(body)-n], n
	g.recharge(0)
	return body
}

func (g *Growing) publish(n int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.buf = g.buf[:len(g.buf)+n]
	g.wakeReaders()
}

// Relay passes the rest of src to the present readers, keeping only what they
// have yet to read. It goes at the pace of the fastest, and ends with the last.
func (g *Growing) Relay(src io.Reader) error {
	g.mu.Lock()
	g.relaying = true
	g.store.charge(-g.charged, g.charged)
	g.mu.Unlock()

	for g.awaitReaders() {
		n, err := src.Read(g.buf[len(g.buf):cap(g.buf)])
		g.publish(n)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
	}
	return io.ErrClosedPipe
}

// awaitReaders waits until a reader wants more, and makes room for it. It
// reports false if no reader is left.
func (g *Growing) awaitReaders() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	// patience runs while a laggard is all that holds the others up.
	var patience <-chan time.Time
	for len(g.readers) > 0 {
		least, most := g.lags()
		switch {
		case least >= readAhead:
			patience = nil
		case most < maxLag/2, most < maxLag && patience == nil:
			g.compact(most)
			return true
		case patience == nil:
			patience = time.After(lagPatience)
		}

		g.mu.Unlock()
		select {
		case <-g.taken:
			g.mu.Lock()
		case <-patience:
			g.mu.Lock()
			g.cutLaggards()
		}
	}
	return false
}

// lags returns how much the fastest and the slowest reader have yet to read.
func (g *Growing) lags() (least, most int64) {
	least = int64(len(g.buf))
	for r := range g.readers {
		least, most = min(least, r.lag()), max(most, r.lag())
	}
	return least, most
}

func (g *Growing) cutLaggards() {
	for r := range g.readers {
		if r.lag() >= maxLag/2 {
			g.detach(r, ErrLagged)
		}
	}
}

// compact makes room to read into, keeping the last unread bytes. A lone reader,
// however slow, keeps the buffer at its least.
func (g *Growing) compact(unread int64) {
	want := 2 * max(unread, firstBuffer)
	oversized := int64(cap(g.buf)) > 4*want
	if cap(g.buf)-len(g.buf) >= firstBuffer && !oversized {
		return
	}
	dropped := int64(len(g.buf)) - unread
	into := g.buf[:0]
	if int64(cap(into)) < want || oversized {
		into = make([]byte, 0, want)
		g.recharge(want)
	}
	g.buf = append(into, g.buf[dropped:]...)
	g.base += dropped
}

// Finish ends the body: whole, with its trailer, if err is nil, and otherwise cut.
func (g *Growing) Finish(trailer object.Header, err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.end = err; err == nil {
		g.end, g.trailer = io.EOF, trailer
		g.buf = g.buf[:len(g.buf)+g.withheld]
	}
	g.wakeReaders()
	if len(g.readers) == 0 {
		g.recharge(0)
	}
}

func (g *Growing) recharge(size int64) {
	switch change := size - g.charged; {
	case change == 0:
	case g.relaying:
		g.store.charge(0, change)
	default:
		g.store.charge(change, 0)
	}
	g.charged = size
}

func (g *Growing) wakeReaders() {
	if g.news != nil {
		close(g.news)
		g.news = nil
	}
}

func (g *Growing) wakeWriter() {
	select {
	case g.taken <- struct{}{}:
	default:
	}
}
