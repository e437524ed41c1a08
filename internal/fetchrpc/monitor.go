package fetchrpc

import (
	"context"
	"sync"
	"time"

	"github.com/coldframe-cache/coldframe/internal/observe/panics"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// monitor finds out whether a shield is frozen, for the calls that may not be able to move to another:
// a request that cannot be sent again, and a body that is not shared.
//
// To give up such a call costs its client an error, so the call's own silence is no reason. The whole
// shield must be silent. Whenever an interval passes without a frame on any call, the monitor pings the
// shield, and it gives up only if briefPatience more pass without a frame or an answer.
// One ping serves all calls, so those need no beats.
type monitor struct {
	mu    sync.Mutex
	calls map[*call]struct{}
	// timer is running while there are calls, and for one tick more.
	timer  *time.Timer
	shield Shield
	// pulse is the link's at the last tick.
	pulse uint64
	// endPing is set while a ping is under way, and unanswered counts the ticks since then that had no frame.
	endPing    context.CancelFunc
	unanswered int
}

func (m *monitor) add(c *call) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.timer == nil {
		m.calls, m.shield, m.pulse = map[*call]struct{}{}, c.shield, c.shield.Link().pulse.Load()
		m.timer = time.AfterFunc(beatInterval, m.tick)
	}
	m.calls[c] = struct{}{}
}

func (m *monitor) remove(c *call) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.calls, c)
}

// tick counts ticks and not time, so an edge that was itself frozen does not blame the shield.
func (m *monitor) tick() {
	defer panics.Recover(nil)
	m.mu.Lock()
	defer m.mu.Unlock()
	if len(m.calls) == 0 {
		if m.timer, m.calls = nil, nil; m.endPing != nil {
			m.endPing()
		}
		return
	}
	m.timer.Reset(beatInterval)
	switch pulse := m.shield.Link().pulse.Load(); {
	case pulse != m.pulse:
		m.pulse, m.unanswered = pulse, 0
	case m.endPing == nil:
		ctx, cancel := context.WithCancel(context.Background())
		m.endPing, m.unanswered = cancel, 0
		go m.ping(ctx, m.shield) // ends with the last call, if not before
	default:
		if m.unanswered++; m.unanswered >= briefPatience {
			m.giveUp()
		}
	}
}

// giveUp ends the calls that are waiting for a frame. One with a slow client loses nothing by staying, and the shield may be back in time.
func (m *monitor) giveUp() {
	for c := range m.calls {
		if c.watchdog.isListening() {
			c.cancel(ErrSilent)
			delete(m.calls, c)
		}
	}
}

// ping opens a stream without a request, which a shield refuses at once. Any end of it will do: if no
// connection can be made, the shield is draining, or else it is gone and its calls fail by themselves.
func (m *monitor) ping(ctx context.Context, shield Shield) {
	defer panics.Recover(nil)
	defer func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		m.endPing()
		m.endPing = nil
	}()
	if stream, err := shield.Client().Fetch(ctx); err == nil {
		_ = stream.Send(&pb.FetchRequest{}) // if this fails, so does Recv
		_, _ = stream.Recv()
	}
}
