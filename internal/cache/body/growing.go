package body

import (
	"errors"
	"io"
	"sync"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// Collect gives up with one of these, and Relay can go on from there.
var (
	ErrTooLarge = errors.New("the body is over --max-object-size")
	ErrNoRoom   = errors.New("other bodies under way have taken the memory")
)

var errOverrun = errors.New("the body is not of its stated length")

// firstBuffer is where a body of unknown length starts, and the least that Relay likes to read into.
const firstBuffer = 32 << 10

// Growing is a body that many can read, each at its own pace, while one writer
// brings it in. The writer calls Collect or Relay or both, in that order, then Finish.
type Growing struct {
	tracker *Tracker
	// abandon ends the fetch, so that a writer blocked on it returns.
	abandon func()

	mu sync.Mutex
	// buf holds the body from offset base on. The writer fills its spare capacity
	// without the lock; readers copy from its length with it.
	buf  []byte
	base int64
	// withheld is how much Collect has read past len(buf).
	withheld int
	// buf is charged as growing under Collect, and as buffered under Relay.
	growing, buffered memory.Charge
	// whole is the buffer in which Collect has returned a large body, until Finish.
	whole *buffer
	// early, if not nil, is what Collect has read. It reaches to earlyEnd.
	early    *reference
	earlyEnd int64

	relaying bool
	// taken wakes a relaying writer that waits for readers.
	taken chan struct{}
	// direct is the source, once Relay leaves it to a lone reader. That sets
	// reading while it reads, and directEnd to the error that it meets.
	direct    io.Reader
	reading   bool
	directEnd error

	readers []*Reader
	// readable wakes the readers when there is more to read or no more to come, or one of them has been detached.
	readable sync.Cond
	// end is io.EOF or the reason why the body was cut, once it is finished.
	end     error
	trailer object.Header
}

// NewGrowing returns an empty body. abandon is called if it is being relayed and nobody reads it.
func (t *Tracker) NewGrowing(abandon func()) *Growing {
	g := &Growing{
		tracker: t, abandon: abandon,
		growing: t.budget.Charge(memory.Growing), buffered: t.budget.Charge(memory.Buffers),
	}
	g.readable.L = &g.mu
	return g
}

// length returns how much of the body has come so far.
func (g *Growing) length() int64 { return g.base + int64(len(g.buf)) }

func (g *Growing) readAt(p []byte, offset int64) (int, error) {
	switch {
	case offset >= g.earlyEnd:
		return copy(p, g.buf[offset-g.base:]), nil
	case g.early == nil:
		return 0, errRevoked
	}
	return g.early.readAt(p, offset)
}

// Collect reads all of src, whose length may be -1, and returns it. It never
// waits for readers. They get the last bytes only on Finish, so whoever has read
// the whole body and asks again finds it stored.
func (g *Growing) Collect(src io.Reader, length int64) (object.Body, error) {
	if length > g.tracker.maxObject {
		return object.Body{}, ErrTooLarge
	}
	for {
		if len(g.buf) == cap(g.buf) && int64(len(g.buf)) != length {
			if err := g.enlarge(length); err != nil {
				return object.Body{}, err
			}
		}
		n, err := src.Read(g.buf[len(g.buf):cap(g.buf)])
		total := int64(len(g.buf) + n)
		if err == nil && total == length {
			err = expectEnd(src)
		}
		if errors.Is(err, io.EOF) {
			if length >= 0 && total != length {
				return object.Body{}, errOverrun
			}
			if total <= g.tracker.maxObject {
				return g.collected(n), nil
			}
			err = nil // enlarge refuses next; Relay will meet the end again
		}
		if total != length {
			g.publish(n)
		}
		if err != nil {
			return object.Body{}, err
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
		size = min(max(2*int64(cap(g.buf)), firstBuffer), g.tracker.maxObject+1)
		if size <= int64(cap(g.buf)) {
			return ErrTooLarge
		}
	}
	if !g.tracker.reserve(&g.growing, size) {
		return ErrNoRoom
	}
	larger := append(g.tracker.budget.Allocate(size), g.buf...)
	g.mu.Lock()
	defer g.mu.Unlock()
	g.buf = larger
	return nil
}

// collected hands over the body, with its last n bytes withheld from readers.
// From here on the budget counts it as a copy.
func (g *Growing) collected(n int) object.Body {
	body := g.buf[:len(g.buf)+n]
	if len(body) < cap(body) {
		body = append(g.tracker.budget.Allocate(int64(len(body))), body...)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.buf, g.withheld = body[:len(body)-n], n
	g.growing.Release()
	if len(body) <= maxPlain {
		return object.BodyOf(body)
	}
	g.whole = g.tracker.newBuffer(body)
	return object.BodyIn(g.whole, int64(len(body)))
}

func (g *Growing) publish(n int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.buf = g.buf[:len(g.buf)+n]
	g.readable.Broadcast()
}

// Finish ends the body: whole, with its trailer, if err is nil, and otherwise cut.
func (g *Growing) Finish(trailer object.Header, err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.end = err; err == nil {
		g.end, g.trailer = io.EOF, trailer
		g.buf = g.buf[:len(g.buf)+g.withheld]
	}
	g.readable.Broadcast()
	switch {
	case len(g.readers) == 0:
		g.release()
	case !g.relaying && cap(g.buf) > maxPlain:
		g.setAside()
	}
}

// setAside leaves what Collect has read to the readers through a reference,
// which can be revoked if they are slow.
func (g *Growing) setAside() {
	g.growing.Release()
	if len(g.buf) > 0 && len(g.readers) > 0 {
		if g.whole == nil {
			g.whole = g.tracker.newBuffer(g.buf)
		}
		g.early = g.whole.addReader()
	}
	g.whole, g.buf, g.base, g.earlyEnd = nil, nil, g.length(), g.length()
}

func (g *Growing) dropEarly() {
	if g.early != nil {
		g.early.dropReader()
		g.early = nil
	}
}

// release gives back the memory of a finished body that nobody reads.
func (g *Growing) release() {
	g.dropEarly()
	g.growing.Release()
	g.buffered.Release()
}
