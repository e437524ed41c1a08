package server

import (
	"os"
	"runtime"
	"time"

	"golang.org/x/net/http2"

	"github.com/coldframe-cache/coldframe/internal/http/h2"
	"github.com/coldframe-cache/coldframe/internal/object"
)

const (
	// maxAtOnce is the longest body that the goroutine that reads sends by itself. Other requests wait meanwhile.
	maxAtOnce = 512 << 10
	// minFrame is the least of a longer body that is worth a frame, to fill a record.
	minFrame = 512
	// controlRoom is what replies leave of the record while the output is blocked, so that frames can still be read and answered.
	controlRoom = recordSize / 4
)

// outgoing is the part of a reply that a stream has ready to send, in this order. The zero value is nothing.
type outgoing struct {
	// head has no Status if there is none.
	head h2.ResponseHead
	data []byte
	// last ends the stream, after the trailer if there is one.
	last    bool
	trailer object.Header
}

func (o *outgoing) empty() bool { return o.head.Status == 0 && len(o.data) == 0 && !o.last }

// flush sends all that can be sent now. c.mu is held, as it is for takeTurns and queueFrame.
func (c *http2Conn) flush() {
	c.takeTurns()
	c.chargeTables()
	c.out.flush()
	c.noteIdle()
}

// takeTurns queues a frame of each stream in turn, until none has one that the windows and the socket allow.
// So a short reply waits for one frame of each long one, and no more.
func (c *http2Conn) takeTurns() {
	for passed := 0; passed < len(c.streams) && !c.out.blocked; {
		c.turn %= len(c.streams)
		s := c.streams[c.turn]
		c.turn++
		if passed++; s.queueFrame() {
			if passed = 0; s.next.empty() {
				s.wake()
			}
		} else if c.out.blocked {
			c.turn-- // it keeps its turn
		}
	}
}

// queueFrame queues the next frame of s.next, and reports false if there is none or it has to wait.
func (s *http2Stream) queueFrame() bool {
	c, next := s.parent, &s.next
	switch {
	case next.head.Status != 0:
		last := next.last && len(next.data) == 0 && next.trailer == ""
		if !s.queueHead(&next.head, last) {
			return false
		}
		if next.head = (h2.ResponseHead{}); !last {
			return true
		}
	case len(next.data) > 0 || next.last && next.trailer == "":
		n := min(len(next.data), max(min(s.window, c.window), 0))
		if n == 0 && len(next.data) > 0 {
			return false
		}
		room := c.out.room(h2.FrameHeaderSize+min(n, minFrame)) - h2.FrameHeaderSize
		if c.out.blocked && room-n < controlRoom {
			return false
		}
		if !s.queueData(min(n, room)) {
			return true
		}
	case !next.last, !s.queueHead(&h2.ResponseHead{Header: next.trailer, Length: -1}, true):
		return false
	}
	s.complete()
	return true
}

func (s *http2Stream) queueHead(head *h2.ResponseHead, last bool) bool {
	c := s.parent
	if c.out.room(head.Size())-head.Size() < controlRoom && c.out.blocked {
		return false
	}
	c.out.frames = c.encoder.AppendHeaders(c.out.queue(), s.id, head, last)
	s.headSent = s.headSent || head.Status >= 200
	c.overhead.earn(overheadPerFrame)
	return true
}

// queueData queues n bytes, and reports whether they end the stream.
func (s *http2Stream) queueData(n int) (last bool) {
	c, next := s.parent, &s.next
	var flags http2.Flags
	if last = n == len(next.data) && next.last && next.trailer == ""; last {
		flags = http2.FlagDataEndStream
	}
	c.out.frames = h2.AppendFrame(c.out.queue(), http2.FrameData, flags, s.id, next.data[:n])
	next.data, s.window, c.window = next.data[n:], s.window-n, c.window-n
	s.sent, c.out.sent = s.sent+int64(n), c.out.sent+int64(n)
	c.overhead.earn(overheadPerFrame)
	return last
}

// sendAtOnce queues a hit whose body the windows allow, and reports whether the output has taken all of it.
// If not, s.headSent and s.sent say how far it has come.
func (s *http2Stream) sendAtOnce() bool {
	c, r := s.parent, &s.x.reply
	c.mu.Lock()
	defer c.mu.Unlock()
	if r.Body.Len() > int64(min(maxAtOnce, max(min(s.window, c.window), 0))) {
		return false
	}
	s.next = outgoing{s.replyHead(), r.Body.Bytes(), true, r.Trailer}
	for more := true; more; {
		more = s.queueFrame()
	}
	s.next = outgoing{}
	return s.whole
}

// write sends part of the reply, and returns once the output has taken it.
func (s *http2Stream) write(part outgoing) error {
	c := s.parent
	c.mu.Lock()
	defer c.mu.Unlock()
	if s.closed != nil {
		return s.closed
	}
	s.next = part
	if c.takeTurns(); c.requests > 1 && len(c.out.wire) == 0 {
		// Other streams may be ready too, and can then share the write.
		c.mu.Unlock()
		runtime.Gosched()
		c.mu.Lock()
	}
	if c.flush(); !s.next.empty() {
		s.awaitSent()
	}
	if s.whole {
		return nil
	}
	return s.closed
}

// awaitSent waits until s.next is empty, and resets the stream if its client stalls. c.mu is held.
func (s *http2Stream) awaitSent() {
	c := s.parent
	stall := time.NewTimer(c.timeout(stallTimeout))
	defer stall.Stop()
	for own, all := s.sent, c.out.sent; !s.next.empty(); {
		if !c.await(s.woken, stall) {
			// A stream that only waits for its turn has not stalled, so long as the others move. A blocked write has its own timeout.
			if s.sent-own < recordSize && (s.window <= 0 || c.out.sent-all < recordSize && !c.out.blocked) {
				c.reset(s.id, http2.ErrCodeCancel, s.clientEnded)
				s.close(os.ErrDeadlineExceeded)
				c.flush()
			}
			own, all = s.sent, c.out.sent
			stall.Reset(c.timeout(stallTimeout))
		}
	}
}

// await lets go of c.mu until it is woken, and reports false if the time is up first.
func (c *http2Conn) await(woken <-chan struct{}, timer *time.Timer) bool {
	c.mu.Unlock()
	defer c.mu.Lock()
	select {
	case <-woken:
		return true
	case <-timer.C:
		return false
	}
}

func (s *http2Stream) wake() { signal(s.woken) }

// signal wakes whoever waits on a channel with a buffer of one, now or next.
func signal(woken chan<- struct{}) {
	select {
	case woken <- struct{}{}:
	default:
	}
}
