package flight

import "time"

// These bound the goroutines, and the spare contexts, that a burst of misses leaves behind.
const (
	maxIdle     = 128
	maxIdleTime = time.Second
)

// A worker is a goroutine that runs one flight after another, and waits on this channel in between.
// A fetch goes deep, and a new goroutine for each would copy its stack several times on the way.
type worker chan *flight

// start gives the flight to the worker that was busy last, or to a new one. g.mu is held.
func (g *Group) start(f *flight) {
	switch last := len(g.idle) - 1; {
	case g.ctx.Err() != nil:
		go f.run() // fails at once; Close is no longer counting
	case last >= 0:
		g.idle[last] <- f
		g.idle = g.idle[:last]
	default:
		w := make(worker, 1)
		w <- f
		g.running.Go(func() {
			for f := range w {
				f.run()
				g.park(w)
			}
		})
	}
}

// park keeps the worker for a later flight, or ends it.
func (g *Group) park(w worker) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.idle) == maxIdle || g.ctx.Err() != nil {
		close(w)
		return
	}
	g.idle = append(g.idle, w)
	g.startIdleTimer()
}

// startIdleTimer sees to it that endIdle will run. g.mu is held.
func (g *Group) startIdleTimer() {
	if g.idleTimer == nil {
		g.idleTimer = time.AfterFunc(maxIdleTime, g.endIdle)
	}
}

func (g *Group) endIdle() {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, w := range g.idle {
		close(w)
	}
	for _, c := range g.spare {
		c.cancel()
	}
	if g.idleTimer != nil {
		g.idleTimer.Stop()
	}
	g.idle, g.spare, g.idleTimer = nil, nil, nil
}
