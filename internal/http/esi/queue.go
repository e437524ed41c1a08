package esi

import (
	"bytes"
	"cmp"
	"io"
	"sync"

	"github.com/coldframe-cache/coldframe/internal/memory"
)

// maxBuffered is how much a fragment, or all of a document's own text, may leave in the queue and go on.
// It lets most fragments finish and free their connections, while a stalled client costs little.
const maxBuffered = 8 << 10

// queue puts a document in order: its parts are written at the same time, and read one after another.
type queue struct {
	// ahead pays for the parts' buffers, and for fragments that start before their turn.
	ahead account

	mu sync.Mutex
	// readable wakes the reader, and writable the writers.
	readable, writable sync.Cond
	parts              []*part
	// err ends reads and writes.
	err error

	// text is how much the document's own parts have buffered.
	text int
	// readerWaits is set while the reader waits for a fragment.
	readerWaits bool
}

// part is a fragment, or the text between two. It has one writer.
type part struct {
	fragment bool
	// due, if not nil, is closed when the reader gets here.
	due chan struct{}

	// buffer is read first. unread is the rest of the writer's own slice: the writer waits until that is read or buffered.
	buffer bytes.Buffer
	unread []byte
	// done says that no more is written. If err is set too, the document ends here with it.
	done bool
	err  error
}

func newQueue(budget *memory.Budget) *queue {
	q := &queue{parts: []*part{{}}, ahead: account{charge: budget.Charge(memory.Buffers)}}
	q.readable.L, q.writable.L = &q.mu, &q.mu
	return q
}

// last returns the part for the text that is being parsed.
func (q *queue) last() *part { return q.parts[len(q.parts)-1] }

// addFragment ends the present text with a fragment, and returns its part and a channel that is closed when the reader gets to it.
func (q *queue) addFragment() (*part, <-chan struct{}) {
	q.mu.Lock()
	defer q.mu.Unlock()
	p := &part{fragment: true, due: make(chan struct{})}
	q.last().done = true
	q.parts = append(q.parts, p, &part{})
	q.readable.Signal()
	return p, p.due
}

// writeText may leave up to lookAhead in the queue while the reader waits for a fragment, to find more includes meanwhile.
func (q *queue) writeText(text []byte, lookAhead int) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	p := q.last()
	q.text += q.write(p, text, func() int {
		if q.readerWaits {
			return lookAhead - q.text
		}
		return maxBuffered - q.text
	})
	return q.err
}

func (q *queue) writeFragment(p *part, data []byte) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.write(p, data, func() int { return maxBuffered - p.buffer.Len() })
	return q.err
}

// write lets the reader take from data directly until there is room to buffer the rest, and returns how much it then copied.
func (q *queue) write(p *part, data []byte, room func() int) int {
	p.unread = data
	q.readable.Signal()
	for q.err == nil && (len(p.unread) > max(0, room()) || !q.makeRoom(p, len(p.unread))) {
		q.writable.Wait()
	}
	n := 0
	if q.err == nil {
		n, _ = p.buffer.Write(p.unread)
	}
	p.unread = nil
	return n
}

// makeRoom gives the part's buffer room for n more bytes, and reports false if the budget has none.
func (q *queue) makeRoom(p *part, n int) bool {
	if n <= p.buffer.Available() {
		return true
	}
	size := 2*p.buffer.Len() + n
	if !q.ahead.take(int64(size)) {
		return false
	}
	grown := append(make([]byte, 0, size), p.buffer.Bytes()...)
	q.dropBuffer(p)
	p.buffer = *bytes.NewBuffer(grown)
	return true
}

func (q *queue) dropBuffer(p *part) {
	q.ahead.give(int64(p.buffer.Cap()))
	p.buffer = bytes.Buffer{}
}

// release gives back all that is charged. The document has been aborted, and its writers have ended.
func (q *queue) release() {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, p := range q.parts {
		q.dropBuffer(p)
	}
}

// finish ends a fragment, or the text if p is nil.
func (q *queue) finish(p *part, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if p == nil {
		p = q.last()
	}
	p.done, p.err = true, err
	q.readable.Signal()
}

// abort ends the document without regard to what is queued.
func (q *queue) abort(err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.err = cmp.Or(q.err, err)
	q.readable.Signal()
	q.writable.Broadcast()
}

// Read returns all that is ready, across parts, and waits only if that is nothing.
func (q *queue) Read(buf []byte) (n int, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	defer q.writable.Broadcast()
	for q.err == nil && n < len(buf) {
		p := q.parts[0]
		if p.due != nil {
			close(p.due)
			p.due = nil
		}
		switch {
		case p.buffer.Len() > 0:
			got, _ := p.buffer.Read(buf[n:])
			if n += got; !p.fragment {
				q.text -= got
			}
			if p.buffer.Len() == 0 && p.buffer.Cap() > maxBuffered {
				q.dropBuffer(p)
			} else if p.buffer.Len() == 0 {
				p.buffer.Reset()
			}
		case len(p.unread) > 0:
			got := copy(buf[n:], p.unread)
			n, p.unread = n+got, p.unread[got:]
		case p.err != nil:
			q.err = p.err
		case p.done && len(q.parts) == 1:
			q.err = io.EOF
		case p.done:
			q.dropBuffer(p)
			q.parts[0], q.parts = nil, q.parts[1:]
		case n > 0:
			return n, nil
		default:
			if q.readerWaits = p.fragment; q.readerWaits {
				q.writable.Broadcast()
			}
			q.readable.Wait()
			q.readerWaits = false
		}
	}
	return n, q.err
}
