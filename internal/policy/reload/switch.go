// Package reload lets a node change its policy while it serves.
//
// A policy, with all that was built for it, is a Generation. A request takes the
// current one as it arrives, and keeps a reference to it until it ends. One that has been replaced is
// closed when its last user is done and, on a shield, no edge runs its program any more.
package reload

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coldframe-cache/coldframe/internal/fetchrpc/backendctx"
	"github.com/coldframe-cache/coldframe/internal/http/server"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/pause"
	"github.com/coldframe-cache/coldframe/internal/policy"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/syntax"
)

const (
	// gossipLag is how long a shield keeps a replaced program that gossip says no edge runs. Gossip lags.
	gossipLag = 3 * time.Second
	// maxKept is how many replaced or imported programs a shield keeps for edges.
	maxKept = 8
	// sweepInterval is how often replaced generations are looked at, while there are any.
	sweepInterval = 100 * time.Millisecond
	stripes       = 64
)

// Hooks are what the two tiers call.
type Hooks interface {
	policy.Client
	policy.Backend
}

// Rules is a whole policy.
type Rules interface {
	Hooks
	policy.Previewer
}

// Generation is one configuration at work.
type Generation struct {
	Rules Rules
	// Program identifies the VCL, and is 0 for the built-in policy.
	Program uint64
	// Sources are the files of that VCL.
	Sources []*syntax.Source
	// Clients answers on the client address. It is nil on a pure shield.
	Clients server.Handler
	// Health reports on the origins. Learn, if not nil, takes the shields' reports on them.
	Health func() map[string]bool
	Learn  func(map[string]bool)
	// Close releases it all.
	Close func()

	// backendContext is what a client's request begins with.
	backendContext any
	// refs counts the users. They lie over a cache line apart, so that processors do not share one.
	refs [stripes]struct {
		object.PolicyRef
		_ [104]byte
	}
	// The switch's lock guards these. retired is zero until the generation is replaced or discarded.
	retired time.Time
	// served is set if it has been current, or was imported.
	served bool
}

// stripe gives each processor a number, which it keeps until the next collections.
var stripe = func() *sync.Pool {
	var next atomic.Uint32
	// A byte in an interface takes no allocation.
	return &sync.Pool{New: func() any { return uint8(next.Add(1) % stripes) }}
}()

func (g *Generation) acquire() *object.PolicyRef {
	i := stripe.Get()
	stripe.Put(i)
	return g.refs[i.(uint8)].Retain()
}

// idle is exact once no new reference can be acquired: a reference, and all made from it, stay on one stripe.
func (g *Generation) idle() bool {
	for i := range g.refs {
		if g.refs[i].InUse() {
			return false
		}
	}
	return true
}

// Switch has a node's generations.
type Switch struct {
	// runs reports whether any edge runs the program. It is nil on a pure edge.
	runs     func(program uint64) bool
	current  atomic.Pointer[Generation]
	importer Importer
	log      *slog.Logger

	mu sync.Mutex
	// open has every generation that is not closed, the newest first.
	open []*Generation
	// kept has those of them that an edge can ask for.
	kept []*Generation
	// health is the shields' last report on the origins.
	health map[string]bool
	// imports has those that are under way or have failed, by program.
	imports map[uint64]*importAttempt

	wake chan struct{}
	// ctx ends the sweeps and the imports, which background counts.
	ctx        context.Context
	stop       context.CancelFunc
	background sync.WaitGroup
}

// NewSwitch returns a switch that needs Add and Use before the first request, and Close after the last.
// On a shield, runs reports whether any edge runs a program. On a pure edge it is nil. importer builds the programs that a shield lacks.
func NewSwitch(runs func(program uint64) bool, importer Importer, log *slog.Logger) *Switch {
	ctx, stop := context.WithCancel(context.Background())
	s := &Switch{runs: runs, importer: importer, log: log, imports: map[uint64]*importAttempt{}, wake: make(chan struct{}, 1), ctx: ctx, stop: stop}
	s.background.Go(s.keepSweeping)
	return s
}

// Add takes a generation that is built. A shield runs it from now on for the edges that
// ask for it, so that it does not matter which node goes first. Use or Discard must follow.
func (s *Switch) Add(g *Generation) {
	g.backendContext = backendctx.ForProgram(g.Program)
	for i := range g.refs {
		g.refs[i].Generation = g
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if g.Learn != nil && s.health != nil {
		g.Learn(s.health)
	}
	s.open, s.kept = slices.Insert(s.open, 0, g), slices.Insert(s.kept, 0, g)
}

// Use gives the generation the requests that arrive from now on.
func (s *Switch) Use(g *Generation) {
	s.mu.Lock()
	defer s.mu.Unlock()
	g.served = true
	if old := s.current.Swap(g); old != nil {
		s.retire(old)
	}
}

// Discard gives up a generation that was not used.
func (s *Switch) Discard(g *Generation) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.retire(g)
}

func (s *Switch) retire(g *Generation) {
	g.retired = time.Now()
	pause.Wake(s.wake)
}

// Current returns the generation that requests now get.
func (s *Switch) Current() *Generation { return s.current.Load() }

// Preview calls f with the current policy, which stays open until f returns.
func (s *Switch) Preview(f func(policy.Previewer)) {
	ref := s.acquire()
	defer ref.Release()
	f(of(ref).Rules)
}

// acquire returns a reference to the current generation. It takes no lock.
func (s *Switch) acquire() *object.PolicyRef {
	for {
		g := s.current.Load()
		// If g is still current after it was counted, no sweep can have found it idle.
		h := g.acquire()
		if s.current.Load() == g {
			return h
		}
		h.Release()
	}
}

// acquireFor returns a reference to the generation that is to fetch for a request: the one that the request has on
// this node, or one that runs its program. If there is none, it returns the current one.
func (s *Switch) acquireFor(req *object.Request) (h *object.PolicyRef, found bool) {
	var own *Generation
	if req.PolicyRef != nil {
		own = of(req.PolicyRef)
	}
	program := backendctx.Of(req).Program
	if h = s.acquire(); of(h) == own || own == nil && of(h).Program == program {
		return h, true
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	// A body that resumes has let its generation go, which may be closed by now.
	if !slices.Contains(s.open, own) {
		i := slices.IndexFunc(s.kept, func(g *Generation) bool { return g.Program == program })
		if i < 0 || of(h).Program == program {
			return h, of(h).Program == program
		}
		own = s.kept[i]
	}
	h.Release()
	return own.acquire(), true
}

func of(h *object.PolicyRef) *Generation { return h.Generation.(*Generation) }

// Open returns how many generations are open.
func (s *Switch) Open() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.open)
}

// Close closes every generation, even if it is in use.
func (s *Switch) Close() {
	s.mu.Lock()
	s.stop() // under the lock, so that no import starts from here on
	s.mu.Unlock()
	s.background.Wait()
	s.mu.Lock()
	open := s.open
	s.open, s.kept = nil, nil
	s.mu.Unlock()
	for _, g := range open {
		g.Close()
	}
}
