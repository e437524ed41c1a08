package flight

import "time"

// These bound the goroutines that a burst of misses leaves behind.
const (
	maxIdlePilots = 128
	maxIdleTime   = time.Second
)

// A pilot is a goroutine that runs one flight after another. A fetch goes deep, and a
// new goroutine would copy its stack several times on the way. An idle pilot waits on this channel.
type pilot chan *flight

// start gives the flight to the pilot that was busy last, or to a new one. g.mu is held.
func (g *Group) start(f *flight) {
	switch last := len(g.idle) - 1; {
	case g.ctx.Err() != nil:
		go f.run() // fails at once; Close is no longer counting
	case last >= 0:
		g.idle[last] <- f
		g.idle = g.idle[:last]
	default:
		p := make(pilot, 1)
		p <- f
		g.running.Go(func() { g.fly(p) })
	}
}

func (g *Group) fly(p pilot) {
	for f := range p {
		f.run()
		g.rest(p)
	}
}

// rest keeps the pilot for a later flight, or ends it.
func (g *Group) rest(p pilot) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.idle) == maxIdlePilots || g.ctx.Err() != nil {
		close(p)
		return
	}
	if g.idle = append(g.idle, p); g.layoff == nil {
		g.layoff = time.AfterFunc(maxIdleTime, g.layOff)
	}
}

// layOff ends the pilots that are idle.
func (g *Group) layOff() {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, p := range g.idle {
		close(p)
	}
	if g.layoff != nil {
		g.layoff.Stop()
	}
	g.idle, g.layoff = nil, nil
}
