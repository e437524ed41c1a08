package reload

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coldframe-cache/coldframe/internal/fetchrpc/backendctx"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// watched is a generation that knows when it is closed. As a client handler, it fails a request that finds it so.
type watched struct {
	Generation
	t      *testing.T
	closed atomic.Bool
}

func add(t *testing.T, s *Switch, program uint64) *watched {
	w := &watched{t: t}
	w.Program, w.Clients = program, w
	w.Close = func() {
		if w.closed.Swap(true) {
			t.Errorf("program %d was closed twice", program)
		}
	}
	s.Add(&w.Generation)
	return w
}

func use(t *testing.T, s *Switch, program uint64) *watched {
	w := add(t, s, program)
	s.Use(&w.Generation)
	return w
}

func (w *watched) Lookup(req *object.Request, _ *object.Reply) bool {
	if runtime.Gosched(); w.closed.Load() || backendctx.Of(req).Program != w.Program {
		w.t.Errorf("a request of program %d reached program %d, closed: %v", backendctx.Of(req).Program, w.Program, w.closed.Load())
	}
	return !req.Pass
}

func (w *watched) Fetch(_ context.Context, req *object.Request, reply *object.Reply) error {
	w.Lookup(req, reply)
	return nil
}

func TestNoRequestMeetsAClosedGeneration(t *testing.T) {
	s := NewSwitch(nil, nil, nil)
	defer s.Close()
	use(t, s, 0)
	var done atomic.Bool
	var clients sync.WaitGroup
	for i := range 4 {
		clients.Go(func() {
			for !done.Load() {
				req := &object.Request{Caching: object.Caching{Pass: i%2 == 0}}
				if h := s.HandlerFor(req); !h.Lookup(req, nil) {
					runtime.Gosched()
					_ = h.Fetch(t.Context(), req.Clone(), nil)
				}
				req.PolicyRef.Release()
			}
		})
	}
	for program := range uint64(2000) {
		use(t, s, program)
		runtime.Gosched()
	}
	done.Store(true)
	clients.Wait()
	if s.sweep(); s.Open() != 1 {
		t.Errorf("%d generations are open with no request under way", s.Open())
	}
}

func TestAGenerationEndsWithItsLastHold(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := NewSwitch(nil, nil, nil)
		defer s.Close()
		old, req := use(t, s, 1), &object.Request{Caching: object.Caching{Pass: true}}
		s.HandlerFor(req)
		background := req.PolicyRef.Retain()
		use(t, s, 2)
		req.PolicyRef.Release()
		if time.Sleep(time.Hour); old.closed.Load() {
			t.Error("closed under a background fetch")
		}
		background.Release()
		if time.Sleep(2 * sweepInterval); !old.closed.Load() {
			t.Error("still open after its last hold")
		}
	})
}

func TestAShieldKeepsWhatEdgesRun(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var run atomic.Uint64
		s := NewSwitch(func(program uint64) bool { return program == run.Load() }, nil, nil)
		defer s.Close()
		want := func(when string, program uint64, kept bool) {
			t.Helper()
			synctest.Wait()
			h, found := s.acquireFor(&object.Request{PolicyData: object.PolicyData{BackendContext: backendctx.ForProgram(program)}})
			if h.Release(); found != kept || found != (of(h).Program == program) {
				t.Errorf("%s: program %d is found: %v, and gets %d", when, program, found, of(h).Program)
			}
		}
		run.Store(1)
		for program := range uint64(3) {
			use(t, s, program+1)
		}
		want("while gossip lags", 2, true)
		time.Sleep(time.Minute)
		want("that no edge runs", 2, false)
		want("that an edge runs", 1, true)

		prepared := add(t, s, 4)
		want("prepared", 4, true)
		s.Discard(&prepared.Generation)
		want("discarded", 4, false)

		for program := range uint64(100) {
			use(t, s, 10+program)
		}
		if want("past the limit", 1, false); s.Open() != 1+maxKept {
			t.Errorf("%d are open", s.Open())
		}
	})
}

func BenchmarkHold(b *testing.B) {
	s := NewSwitch(nil, nil, nil)
	defer s.Close()
	g := &Generation{Close: func() {}}
	s.Add(g)
	s.Use(g)
	b.ReportAllocs()
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			s.acquire().Release()
		}
	})
}
