package origin

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/panics"
)

// This file is about the connections that stay open for as long as a client likes: event streams,
// upgrades, and the downloads and uploads of slow clients. They are moved out of their origin's
// cap, so that they hold up no fetch, and are limited by the node's descriptors instead.

const (
	// slowClient is how long a transfer has waited for its client, in all, before it counts as paced by that client.
	slowClient = 250 * time.Millisecond
	// reviewInterval is how often such transfers are looked for while requests are queued.
	reviewInterval = 50 * time.Millisecond
)

var (
	errTooManyStreams = errors.New("event streams and upgrades have their share of the limit on open files")
	// errRevoked is an interruption, so an edge asks for the rest of the body when its client wants more.
	errRevoked = fmt.Errorf("%w: the client was slow, and its connection to the origin was needed", object.ErrInterrupted)
)

// clientWait adds up the time for which one direction of an exchange has waited for the client.
// One goroutine calls begin and end, and any may call slow.
type clientWait struct {
	// began is the object.Instant at which the present wait began, if waiting is set.
	began   atomic.Int64
	waiting atomic.Bool
	earlier atomic.Int64
}

func (w *clientWait) begin() {
	w.began.Store(int64(object.Now()))
	w.waiting.Store(true)
}

func (w *clientWait) end() {
	if w.waiting.Swap(false) {
		w.earlier.Add(int64(object.Now()) - w.began.Load())
	}
}

// slow reports whether the exchange is waiting for the client now, and has done so for slowClient in all.
func (w *clientWait) slow(now object.Instant) bool {
	earlier := time.Duration(w.earlier.Load())
	return w.waiting.Load() && earlier+now.Sub(object.Instant(w.began.Load())) >= slowClient
}

// timedUpload is a request's body whose reads count as waits for the client.
type timedUpload struct {
	object.Stream
	wait *clientWait
}

func (b timedUpload) Read(p []byte) (int, error) {
	b.wait.begin()
	defer b.wait.end()
	return b.Stream.Read(p)
}

// mayUncap reports whether one more slot may be of the kind. Streams and paced transfers may
// each have half of the descriptors, and three quarters together. l.mu is held.
func (l *Limiter) mayUncap(as kind) bool {
	descriptors := l.descriptors()
	return l.count(as) < descriptors/2 && l.count(stream)+l.count(paced) < descriptors*3/4
}

// becomeStream moves the slot out of its origin's cap, and reports false if streams have had their share.
func (s *slot) becomeStream() bool {
	l := s.connLimit.limiter
	l.mu.Lock()
	defer l.mu.Unlock()
	if !s.held || s.kind != capped {
		return true
	}
	if !l.mayUncap(stream) {
		return false
	}
	s.uncap(stream)
	return true
}

// contend notes that the origin has a queue. l.mu is held.
func (l *Limiter) contend(g *connLimit) {
	if l.contended == nil {
		l.contended = map[*connLimit]struct{}{}
	}
	if l.contended[g] = struct{}{}; l.reviewer == nil {
		l.reviewer = time.AfterFunc(reviewInterval, l.review)
	}
}

// review makes room for the queued requests. It runs only while there are any, so an origin
// with connections to spare never gets more than its cap.
func (l *Limiter) review() {
	defer panics.Recover(nil)
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.contended) == 0 {
		l.reviewer = nil
		return
	}
	l.reviewer.Reset(reviewInterval)
	for g := range l.contended {
		g.dispatch() // the node may have more descriptors for origins than it had
	}

	var slow []*slot
	now := object.Now()
	for e := l.capped.Front(); e != nil; e = e.Next() {
		if s := e.Value.(*slot); s.conn.Load() != nil && (s.download.slow(now) || s.upload.slow(now)) {
			slow = append(slow, s)
		}
	}
	for _, s := range slow {
		// As in Varnish, .max_connections counts slow transfers too.
		if s.connLimit.queue.Len() > 0 && !s.connLimit.strict && l.mayUncap(paced) {
			s.uncap(paced)
		}
	}
	// The rest are beyond their share. The newest give way first, since they have the least to lose.
	for _, s := range slices.Backward(slow) {
		if s.kind == capped && l.blocksOthers(s) {
			s.revoked.Store(true)
			s.conn.Load().close()
			s.free()
		}
	}
}

// blocksOthers reports whether a queued request lacks the capped slot's place or its descriptor. l.mu is held.
func (l *Limiter) blocksOthers(s *slot) bool {
	for g := range l.contended {
		if g.full && (g == s.connLimit || g.descriptorRoom() == 0 && s.connLimit.used > g.used) {
			return true
		}
	}
	return false
}
