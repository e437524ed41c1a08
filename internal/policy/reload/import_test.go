package reload

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/coldframe-cache/coldframe/internal/fetchrpc/backendctx"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// importingShield runs program 1, and imports others through build, which takes a second.
type importingShield struct {
	*Switch
	builds   atomic.Int32
	broken   atomic.Bool
	edgesRun atomic.Bool
}

func newImportingShield(t *testing.T) *importingShield {
	s := new(importingShield)
	s.edgesRun.Store(true)
	s.Switch = NewSwitch(func(uint64) bool { return s.edgesRun.Load() }, s.build, slog.New(slog.DiscardHandler))
	t.Cleanup(s.Close)
	use(t, s.Switch, 1)
	return s
}

func (s *importingShield) build(context.Context, uint64) (*Generation, error) {
	s.builds.Add(1)
	if time.Sleep(time.Second); s.broken.Load() {
		return nil, errors.New("it does not load")
	}
	return &Generation{Close: func() {}}, nil
}

// Serve allows all that it fetches under the edge's own program to be stored.
func (*importingShield) Serve(_ context.Context, req *object.Request) (*object.Response, error) {
	if req.Options.OnlyIfCached {
		return &object.Response{Miss: &object.ShieldMiss{Reason: object.NoCopy}}, nil
	}
	return &object.Response{Store: of(req.PolicyRef).Program == backendctx.Of(req).Program}, nil
}

func (s *importingShield) stores(program uint64) bool {
	handler := s.Edges(s, prometheus.NewCounter(prometheus.CounterOpts{}), slog.New(slog.DiscardHandler))
	resp, err := handler.Serve(context.Background(), &object.Request{PolicyData: object.PolicyData{BackendContext: backendctx.ForProgram(program)}})
	return err == nil && resp.Store
}

func TestACrowdWaitsForOneImport(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newImportingShield(t)
		var crowd sync.WaitGroup
		for range 100 {
			crowd.Go(func() {
				if !s.stores(2) {
					t.Error("a request was passed")
				}
			})
		}
		crowd.Wait()
		if time.Sleep(time.Hour); !s.stores(2) || s.builds.Load() != 1 || s.Current().Program != 1 {
			t.Errorf("%d imports, and program %d is current", s.builds.Load(), s.Current().Program)
		}
		s.edgesRun.Store(false)
		if time.Sleep(time.Second); s.Open() != 1 {
			t.Errorf("%d are open when no edge runs the import", s.Open())
		}
	})
}

func TestOnlyTheFirstImportThatFailsDelaysRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newImportingShield(t)
		s.broken.Store(true)
		for i := range 100 {
			if began := time.Now(); s.stores(2) || i > 0 && time.Since(began) > 0 {
				t.Fatalf("request %d was stored, or waited %v", i, time.Since(began))
			}
			time.Sleep(100 * time.Millisecond)
		}
		if builds := s.builds.Load(); builds != 4 {
			t.Errorf("%d attempts in 11 s", builds)
		}
		s.broken.Store(false)
		time.Sleep(2 * importRetry)
		s.stores(2)
		if time.Sleep(2 * time.Second); !s.stores(2) {
			t.Error("not imported once the cause has gone")
		}
	})
}

func TestImportsDoNotPushEachOtherOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newImportingShield(t)
		for range 3 {
			for i := range uint64(2 * maxKept) {
				if stored := s.stores(2 + i); stored != (i < maxKept) {
					t.Errorf("import %d is stored: %t", i, stored)
				}
			}
		}
		if s.stores(0) || s.builds.Load() != maxKept {
			t.Errorf("%d imports", s.builds.Load())
		}
	})
}
