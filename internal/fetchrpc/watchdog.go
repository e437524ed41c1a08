package fetchrpc

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coldframe-cache/coldframe/internal/observe/panics"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

const (
	// heartbeatInterval is the longest that a shield leaves a call without a frame, while another shield could take the call over.
	heartbeatInterval = 200 * time.Millisecond
	tickInterval      = heartbeatInterval / 2
)

// ticks is a length of silence. Counting ticks and not time keeps an edge that was itself frozen from blaming the shield.
type ticks int32

const (
	usualTimeout = ticks(time.Second / tickInterval)
	// longTimeout is for a request's last call, whose failure means an error page. It also applies while
	// the shield answers other calls: it is then busy, and this call's frames may be queued behind theirs.
	longTimeout = ticks(5 * time.Second / tickInterval)
	// pingTimeout marks a call that cannot move to another shield: a request that may not be sent again, or
	// a body that is not shared. To end it costs its client an error, so its own silence is no reason. It ends
	// only if the shield leaves a ping unanswered for usualTimeout, and sends nothing on any call meanwhile.
	pingTimeout ticks = 0
)

// watchdog ends the calls to one shield when that stays silent. One timer serves them all.
type watchdog struct {
	// heard is set by a frame that has just arrived on any call, and cleared by each tick.
	heard atomic.Bool

	mu sync.Mutex
	// calls is nil unless timer is running, which it does until a tick finds no call.
	calls map[*call]ticks
	timer *time.Timer
	// quiet is how long the shield has sent nothing.
	quiet ticks
	// endPing is set while a ping is under way, and unanswered is how much of quiet has passed since it was sent.
	endPing    context.CancelFunc
	unanswered ticks
}

// silence is how long one call has been waiting for a frame.
type silence struct {
	// waiting is clear while the edge is not reading. Silence is then the edge's own back-pressure.
	waiting atomic.Bool
	length  atomic.Int32
}

func (s *silence) restart(waiting bool) {
	s.waiting.Store(waiting)
	s.length.Store(0)
}

// watch starts to watch a call.
func (w *watchdog) watch(c *call, timeout ticks) {
	c.silence.restart(true)
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.calls == nil {
		w.calls, w.quiet, w.timer = map[*call]ticks{}, 0, time.AfterFunc(tickInterval, w.tick)
		w.heard.Store(false)
	}
	w.calls[c] = timeout
}

// usePings gives pingTimeout to a call, unless that has ended.
func (w *watchdog) usePings(c *call) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if _, watched := w.calls[c]; watched {
		w.calls[c] = pingTimeout
	}
}

func (w *watchdog) forget(c *call) {
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.calls, c)
}

func (w *watchdog) tick() {
	defer panics.Recover(nil)
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.calls) == 0 {
		if w.calls = nil; w.endPing != nil {
			w.endPing()
		}
		return
	}
	w.timer.Reset(tickInterval)
	w.quiet++
	w.unanswered++
	if w.heard.Swap(false) {
		w.quiet, w.unanswered = 0, 0
	}
	pingDue := w.quiet > 0 && w.quiet%ticks(heartbeatInterval/tickInterval) == 0
	for c, timeout := range w.calls {
		if timeout == pingTimeout && pingDue && w.endPing == nil {
			ctx, cancel := context.WithCancel(context.Background())
			w.endPing, w.unanswered = cancel, 0
			go w.ping(ctx, c.shield) // ends with the last call, if not before
		}
		if c.silence.waiting.Load() && w.expired(ticks(c.silence.length.Add(1)), timeout) {
			c.cancel(ErrSilent)
			delete(w.calls, c)
		}
	}
}

// expired reports whether a call that has waited for so long is to end.
func (w *watchdog) expired(waited, timeout ticks) bool {
	if timeout == pingTimeout {
		return w.endPing != nil && w.unanswered >= usualTimeout
	}
	return min(waited, w.quiet) >= timeout || waited >= longTimeout
}

// ping opens a stream without a request, which a shield refuses at once. Any end of it will do: if no
// connection can be made, the shield is draining, or else it is gone and its calls fail by themselves.
func (w *watchdog) ping(ctx context.Context, shield Shield) {
	defer panics.Recover(nil)
	defer func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.endPing()
		w.endPing = nil
	}()
	if stream, err := shield.Client().Fetch(ctx); err == nil {
		_ = stream.Send(&pb.FetchRequest{}) // if this fails, so does Recv
		_, _ = stream.Recv()
	}
}
