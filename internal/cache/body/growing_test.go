package body

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/coldframe-cache/coldframe/internal/memory"
)

func noise(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}

type result struct {
	data []byte
	err  error
}

func readAll(r *Reader) <-chan result {
	done := make(chan result, 1)
	go func() {
		data, err := io.ReadAll(r)
		r.Close()
		done <- result{data, err}
	}()
	return done
}

func expectBody(t *testing.T, done <-chan result, want []byte) {
	t.Helper()
	if got := <-done; got.err != nil || !bytes.Equal(got.data, want) {
		t.Errorf("read %d bytes of %d, error %v", len(got.data), len(want), got.err)
	}
}

func expectNothingCharged(t *testing.T, s *Tracker) {
	t.Helper()
	for use := range memory.Uses {
		if used := s.budget.Used(use); used != 0 {
			t.Errorf("%d bytes are still charged as %v", used, use)
		}
	}
}

type counted struct {
	io.Reader
	n atomic.Int64
}

func (c *counted) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.n.Add(int64(n))
	return n, err
}

func TestReadersGetTheBodyWhateverItsSize(t *testing.T) {
	const limit = 100_000
	for _, size := range []int{0, 1, firstBuffer, limit, limit + 1, limit + 2, 3 << 20} {
		for _, length := range []int64{int64(size), -1} {
			for _, wrap := range []func(io.Reader) io.Reader{iotest.HalfReader, iotest.DataErrReader} {
				s, want := newTracker(1<<20, limit), noise(size)
				g, src := s.NewGrowing(func() {}), wrap(bytes.NewReader(want))
				first, second := readAll(g.NewReader().Until(t.Context())), readAll(g.NewReader().Until(t.Context()))
				body, err := g.Collect(src, length)
				if tooLarge := errors.Is(err, ErrTooLarge); tooLarge != (size > limit) {
					t.Fatalf("size %d, length %d: %v", size, length, err)
				} else if tooLarge {
					err = g.Relay(src)
				} else if !bytes.Equal(body.Bytes(), want) {
					t.Fatalf("size %d, length %d: collected %d bytes", size, length, body.Len())
				}
				g.Finish("", err)
				expectBody(t, first, want)
				expectBody(t, second, want)
				expectNothingCharged(t, s)
			}
		}
	}
}

func TestALatecomerReadsAtOnceAndGetsTheEndOnlyOnFinish(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newTracker(1<<20, 1<<20).NewGrowing(nil)
		src, feed := io.Pipe()
		go func() { _, _ = g.Collect(src, 6) }()
		_, _ = feed.Write([]byte("abc"))
		synctest.Wait()

		r, p := g.NewReader().Until(t.Context()), make([]byte, 10)
		if n, err := r.Read(p); string(p[:n]) != "abc" || err != nil {
			t.Fatalf("read %q, %v", p[:n], err)
		}
		rest := readAll(r)
		_, _ = feed.Write([]byte("def"))
		feed.Close()
		synctest.Wait()
		if r.offset != 3 {
			t.Fatal("the reader has the last bytes before the copy could be stored")
		}
		g.Finish("A: b\r\n", nil)
		if expectBody(t, rest, []byte("def")); r.Trailer() != "A: b\r\n" {
			t.Errorf("trailer %q", r.Trailer())
		}
	})
}

func TestACutBodyNeverLooksWhole(t *testing.T) {
	for name, tc := range map[string]struct {
		src    io.Reader
		length int64
	}{
		"error":       {io.MultiReader(bytes.NewReader(noise(5)), iotest.ErrReader(io.ErrUnexpectedEOF)), -1},
		"short":       {bytes.NewReader(noise(5)), 6},
		"long":        {bytes.NewReader(noise(7)), 6},
		"error at 6":  {io.MultiReader(bytes.NewReader(noise(6)), iotest.ErrReader(io.ErrUnexpectedEOF)), 6},
		"error first": {iotest.ErrReader(io.ErrUnexpectedEOF), 6},
	} {
		s := newTracker(1<<20, 1<<20)
		g := s.NewGrowing(nil)
		done := readAll(g.NewReader().Until(t.Context()))
		_, err := g.Collect(tc.src, tc.length)
		g.Finish("", err)
		if got := <-done; err == nil || got.err == nil || len(got.data) >= 6 {
			t.Errorf("%s: Collect: %v; the reader got %d bytes and %v", name, err, len(got.data), got.err)
		}
		expectNothingCharged(t, s)
	}
}

func TestBodiesUnderWayTakeHalfTheBudgetAtMost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newTracker(1000_000, 400_000)
		src, feed := io.Pipe()
		defer feed.Close()
		go func() { _, _ = s.NewGrowing(nil).Collect(src, 400_000) }()
		synctest.Wait()
		if _, err := s.NewGrowing(nil).Collect(src, 400_000); !errors.Is(err, ErrNoRoom) {
			t.Fatalf("the second body: %v", err)
		}
	})
}

func TestRelayWaitsForItsOnlyReaderAndEndsWithIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newTracker(1<<30, 1)
		var abandoned atomic.Bool
		g := s.NewGrowing(func() { abandoned.Store(true) })
		r, src := g.NewReader().Until(t.Context()), &counted{Reader: rand.NewChaCha8([32]byte{})}
		go func() { g.Finish("", g.Relay(src)) }()
		time.Sleep(time.Hour)
		if ahead := src.n.Load(); ahead > 0 {
			t.Errorf("ran %d bytes ahead of a stalled reader", ahead)
		}
		if _, err := io.CopyN(io.Discard, r, 2*maxLag); err != nil {
			t.Errorf("a slow reader that holds nobody up was cut: %v", err)
		}
		r.Close()
		synctest.Wait()
		if expectNothingCharged(t, s); !abandoned.Load() {
			t.Error("the fetch goes on with no reader")
		}
	})
}

func TestALaggardIsCutLoose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, want := newTracker(1<<30, 1), noise(3*maxLag)
		g := s.NewGrowing(func() {})
		laggard, fast := g.NewReader().Until(t.Context()), readAll(g.NewReader().Until(t.Context()))
		began := time.Now()
		g.Finish("", g.Relay(bytes.NewReader(want)))
		expectBody(t, fast, want)
		if waited := time.Since(began); waited != lagTimeout {
			t.Errorf("the fast reader was held up for %v", waited)
		}
		if _, err := laggard.Read(make([]byte, 1)); !errors.Is(err, errLagged) {
			t.Errorf("the laggard read %v", err)
		}
		expectNothingCharged(t, s)
	})
}

// Each that leaves moves another in the list of readers.
func TestLaggardsAreCutLooseTogetherWhereverTheyStand(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, want := newTracker(1<<30, 1), noise(2*maxLag)
		g := s.NewGrowing(func() {})
		var laggards []*Reader
		var fast []<-chan result
		for _, kind := range "xLFLLxFLL" {
			switch r := g.NewReader().Until(t.Context()); kind {
			case 'F':
				fast = append(fast, readAll(r))
			case 'L':
				laggards = append(laggards, r)
			default:
				time.AfterFunc(lagTimeout/2, func() { r.Close() })
			}
		}
		began := time.Now()
		g.Finish("", g.Relay(bytes.NewReader(want)))
		for _, done := range fast {
			expectBody(t, done, want)
		}
		if waited := time.Since(began); waited != lagTimeout {
			t.Errorf("the fast readers were held up for %v", waited)
		}
		for i, r := range laggards {
			if _, err := r.Read(make([]byte, 1)); !errors.Is(err, errLagged) {
				t.Errorf("laggard %d read %v", i, err)
			}
		}
		expectNothingCharged(t, s)
	})
}

func TestWithNoBuffersLeftReadersStillGetTheBody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, want := newTracker(1<<30, 1), noise(1<<20)
		others := s.budget.Charge(memory.Buffers)
		others.Set(s.budget.Available(memory.Buffers))
		g := s.NewGrowing(func() {})
		laggard := g.NewReader().Until(t.Context())
		first, second := g.NewReader().Until(t.Context()), g.NewReader().Until(t.Context())
		go func() { g.Finish("", g.Relay(bytes.NewReader(want))) }()

		time.Sleep(time.Minute)
		if taken := s.budget.Used(memory.Buffers) - others.Size(); taken != leanBuffer || len(g.readers) != 3 {
			t.Errorf("%d readers that hold nobody up are left, and take %d bytes", len(g.readers), taken)
		}
		for _, done := range []<-chan result{readAll(first), readAll(second)} {
			expectBody(t, done, want)
		}
		if _, err := laggard.Read(make([]byte, 1)); !errors.Is(err, errLagged) {
			t.Errorf("the laggard read %v", err)
		}
		others.Release()
		expectNothingCharged(t, s)
	})
}

func TestAWaitingReaderEndsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		done := readAll(newTracker(1, 1).NewGrowing(nil).NewReader().Until(ctx))
		synctest.Wait()
		cancel()
		if got := <-done; !errors.Is(got.err, context.Canceled) {
			t.Errorf("read %v", got.err)
		}
	})
}

func TestStalledDownloadsLeaveTheCacheWorking(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const budget, downloads = 16 << 20, 500
		s := newTracker(budget, budget/8)
		for range downloads {
			g := s.NewGrowing(func() {})
			defer g.NewReader().Until(t.Context()).Close()
			go func() { g.Finish("", g.Relay(rand.NewChaCha8([32]byte{}))) }()
		}
		synctest.Wait()
		expectNothingCharged(t, s)
		if _, err := s.NewGrowing(nil).Collect(bytes.NewReader(noise(50_000)), -1); err != nil {
			t.Errorf("a new page: %v", err)
		}
	})
}

func TestACrowdsBodiesLeaveRoomForTheRestOfIt(t *testing.T) {
	s := newTracker(128<<20, 16<<20)
	// 500 clients have come, and each of their bodies wants to be stored.
	crowd := s.budget.Charge(memory.Fetches)
	crowd.Set(500 * 100 << 10)
	bodies := make([]*memory.Charge, 500)
	for i := range bodies {
		bodies[i] = new(s.budget.Charge(memory.Growing))
		s.reserve(bodies[i], 1<<20)
	}
	if !s.reserve(new(s.budget.Charge(memory.Growing)), 50<<10) {
		t.Error("a page is kept out")
	}
	if !crowd.Grow(400 * 100 << 10) {
		t.Errorf("400 more find only %d bytes", s.budget.Available(memory.Fetches))
	}
}
