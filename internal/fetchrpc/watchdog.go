package fetchrpc

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coldframe-cache/coldframe/internal/observe/panics"
)

const (
	// beatInterval is the longest that a shield leaves a watched call without a frame.
	beatInterval = 200 * time.Millisecond
	// An edge gives a shield up after this many intervals of silence. It waits
	// longer in the last call for a request, as giving up then means an error.
	briefPatience = 5
	longPatience  = 25
)

// watchdog barks if the shield stays silent while the edge is listening. It
// counts its own ticks and not time, so an edge that was itself frozen does not
// blame the shield for that. A shield that answers other calls is busy, not frozen:
// this call's frames may be queued behind theirs, and it gets the long patience.
type watchdog struct {
	// ctx stops a watchdog that a panic has left running.
	ctx   context.Context
	bark  func()
	pulse *atomic.Uint64

	mu        sync.Mutex
	timer     *time.Timer
	listening bool
	// silence counts the call's ticks without a frame, and stillness the shield's, whose pulse was last seen at felt.
	silence, stillness int
	felt               uint64
	// patience is 0 once the watchdog is stopped.
	patience int
}

func (w *watchdog) start(ctx context.Context, patience int, pulse *atomic.Uint64, bark func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.ctx, w.bark, w.listening, w.patience = ctx, bark, true, patience
	w.pulse, w.felt = pulse, pulse.Load()
	w.timer = time.AfterFunc(beatInterval, w.tick)
}

func (w *watchdog) tick() {
	defer panics.Recover(nil)
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.listening {
		w.silence++
		w.stillness++
	}
	if pulse := w.pulse.Load(); pulse != w.felt {
		w.felt, w.stillness = pulse, 0
	}
	switch {
	case w.patience == 0, w.ctx.Err() != nil:
	case w.stillness >= w.patience, w.silence >= longPatience:
		w.bark()
	default:
		w.timer.Reset(beatInterval)
	}
}

// listen says whether the edge is waiting for a frame. When it is not, silence
// may be the edge's own back-pressure.
func (w *watchdog) listen(listening bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.listening, w.silence, w.stillness, w.felt = listening, 0, 0, w.pulse.Load()
}

func (w *watchdog) isListening() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.listening
}

func (w *watchdog) stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.patience = 0
	w.timer.Stop()
}
