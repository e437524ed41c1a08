package fetchrpc

import (
	"errors"
	"io"
	"math/rand/v2"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// endless counts what is read of it.
type endless struct{ n atomic.Int64 }

func (e *endless) Read(p []byte) (int, error) {
	e.n.Add(int64(len(p)))
	return len(p), nil
}

func shared(body io.Reader) func(*object.Request) *object.Response {
	return func(*object.Request) *object.Response {
		return &object.Response{Share: true, Copy: new(object.Copy), Stream: stream{body}}
	}
}

func (l *link) call(t *testing.T, req *object.Request) *object.Response {
	t.Helper()
	resp, err := Call(t.Context(), l.edge, l, req, nil)
	if err != nil {
		t.Fatal(err)
	}
	return resp
}

func skip(t *testing.T, body io.Reader, n int64) {
	t.Helper()
	if _, err := io.CopyN(io.Discard, body, n); err != nil {
		t.Fatal(err)
	}
}

// fill takes all the room for the use, until the result is called.
func fill(s *memory.Budget, use memory.Use) (release func()) {
	charge := s.Charge(use)
	charge.Set(s.Available(use))
	return charge.Release
}

func (l *link) expectNothingCharged(t *testing.T) {
	t.Helper()
	synctest.Wait()
	for use := range memory.Uses {
		if edge, shield := l.edge.Used(use), l.shield.Used(use); edge != 0 || shield != 0 {
			t.Errorf("%v: %d bytes are still charged at the edge, and %d at the shield", use, edge, shield)
		}
	}
}

func TestStalledReadersAreSentNoMoreThanIsCharged(t *testing.T) {
	const readers, read = 100, 1 << 20
	src := new(endless)
	inBubble(t, shared(src), func(t *testing.T, l *link) {
		var bodies []object.Stream
		for range readers {
			bodies = append(bodies, l.call(t, get()).Stream)
			skip(t, bodies[len(bodies)-1], read)
		}
		time.Sleep(time.Minute)
		windows := l.edge.Used(memory.Windows)
		if ahead := src.n.Load() - readers*read; ahead > windows+readers*inbound || windows > 16<<20 || windows < maxWindow {
			t.Errorf("%d bytes were sent ahead, for %d of windows", ahead, windows)
		}
		if used := l.shield.Used(memory.Buffers); used != 0 {
			t.Errorf("the shield holds %d bytes of buffers", used)
		}
		for _, body := range bodies {
			skip(t, body, read)
			body.Close()
		}
		l.expectNothingCharged(t)
	})
}

func TestAFastReaderGetsTheWidestWindowAndASlowOneLosesIt(t *testing.T) {
	inBubble(t, shared(new(endless)), func(t *testing.T, l *link) {
		body := l.call(t, get()).Stream
		defer body.Close()
		if skip(t, body, 2<<20); l.edge.Used(memory.Windows) != maxWindow {
			t.Errorf("a fast reader has %d", l.edge.Used(memory.Windows))
		}
		for range 50 {
			time.Sleep(time.Second)
			skip(t, body, http1.PieceSize)
		}
		if window := l.edge.Used(memory.Windows); window > http1.PieceSize {
			t.Errorf("a slow reader has %d", window)
		}
	})
}

func TestABodyWithinTheFirstWindowNeedsNoRoundTrip(t *testing.T) {
	src := new(endless)
	inBubble(t, shared(io.LimitReader(src, firstWindow)), func(t *testing.T, l *link) {
		defer l.call(t, get()).Close()
		if synctest.Wait(); src.n.Load() != firstWindow {
			t.Errorf("%d bytes were sent unasked", src.n.Load())
		}
	})
}

func TestAStalledOriginHoldsAnUploadBack(t *testing.T) {
	src := new(endless)
	inBubble(t, func(req *object.Request) *object.Response {
		skip(t, req.Body, 1<<20)
		return shared(new(endless))(req)
	}, func(t *testing.T, l *link) {
		resp := l.call(t, post(src))
		time.Sleep(time.Minute)
		if ahead, window := src.n.Load()-1<<20, l.shield.Used(memory.Windows); ahead > window+inbound {
			t.Errorf("%d bytes were sent ahead, for a window of %d", ahead, window)
		}
		resp.Close()
		l.expectNothingCharged(t)
	})
}

func TestAnUploadGoesOnWhileItsResponseIsNotRead(t *testing.T) {
	const size = 5 << 20
	var got atomic.Int64
	inBubble(t, func(req *object.Request) *object.Response {
		go func() {
			n, _ := io.Copy(io.Discard, req.Body)
			got.Store(n)
		}()
		return shared(new(endless))(req)
	}, func(t *testing.T, l *link) {
		defer l.call(t, post(io.LimitReader(new(endless), size))).Close()
		if synctest.Wait(); got.Load() != size {
			t.Error("the upload is stuck")
		}
	})
}

func TestWithNoRoomForWindowsBodiesAndHeartbeatsStillCross(t *testing.T) {
	const size = 1 << 20
	inBubble(t, func(req *object.Request) *object.Response {
		r, w := io.Pipe()
		go func() {
			_, _ = io.CopyN(w, req.Body, size/2)
			time.Sleep(time.Minute)
			_, err := io.Copy(w, req.Body)
			w.CloseWithError(err)
		}()
		time.Sleep(time.Minute)
		return shared(r)(req)
	}, func(t *testing.T, l *link) {
		for _, use := range []memory.Use{memory.Windows, memory.Buffers} {
			defer fill(l.edge, use)()
			defer fill(l.shield, use)()
		}
		resp := l.call(t, post(io.LimitReader(rand.NewChaCha8([32]byte{}), size)))
		defer resp.Close()
		skip(t, resp.Stream, size/2)
		time.Sleep(30 * time.Second) // heartbeats use up the credit meanwhile
		if n, err := io.Copy(io.Discard, resp.Stream); n != size/2 || err != nil {
			t.Errorf("read %d, %v", n, err)
		}
	})
}

func TestACallThatEitherEndHasNoRoomForIsNotActedOn(t *testing.T) {
	inBubble(t, empty, func(t *testing.T, l *link) {
		release := fill(l.edge, memory.Fetches)
		if _, err := Call(t.Context(), l.edge, l, get(), nil); !errors.Is(err, memory.ErrExhausted) || l.avoided.Load() != 0 {
			t.Errorf("%v, avoided %d", err, l.avoided.Load())
		}
		release()
		release = fill(l.shield, memory.Requests)
		if _, err := Call(t.Context(), l.edge, l, post(new(endless)), nil); !errors.Is(err, ErrShed) || errors.Is(err, ErrCommitted) {
			t.Error(err)
		}
		release()
		if l.expectNothingCharged(t); l.served.Load() != 0 {
			t.Error("the shield has acted")
		}
	})
}

func TestAMadeUpBodyIsChargedWhileItsEdgeIsSlow(t *testing.T) {
	const size = 4 << 20
	inBubble(t, func(*object.Request) *object.Response {
		return &object.Response{Copy: &object.Copy{Body: object.BodyOf(make([]byte, size))}}
	}, func(t *testing.T, l *link) {
		resp := l.call(t, get())
		if synctest.Wait(); l.shield.Used(memory.Requests) < size {
			t.Errorf("%d bytes are charged", l.shield.Used(memory.Requests))
		}
		resp.Close()
		l.expectNothingCharged(t)
	})
}
