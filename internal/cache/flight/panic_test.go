package flight

import (
	"context"
	"errors"
	"io"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/panics"
)

func TestAPanicBeforeTheHeadCostsOnlyTheRequester(t *testing.T) {
	inBubble(t, func(_ context.Context, req *object.Request) *object.Response {
		if req.Header.Has("Bug") {
			panic("a bug")
		}
		return public("good")
	}, func(tr *tier) {
		before := panics.Count()
		tr.expect(tr.crowd(3, 2, "Bug: 1\r\n", "", ""), string(panics.Response().Copy.Body.Bytes())+" good good")
		tr.expect(tr.crowd(0, 0, ""), "good")
		if n := panics.Count() - before; n != 1 || tr.failures != 0 {
			t.Errorf("counted %d panics and %d failures of the origin", n, tr.failures)
		}
	})
}

// buggy gives one piece, and panics once it is released.
type buggy struct {
	pipe
	release chan struct{}
	began   bool
}

func (b *buggy) Read(p []byte) (int, error) {
	if !b.began {
		b.began = true
		return copy(p, "start"), nil
	}
	<-b.release
	panic("a bug")
}

func TestAPanicInABodyInterruptsItsReaders(t *testing.T) {
	for _, stored := range []bool{true, false} {
		var fetch context.Context
		body := new(buggy)
		inBubble(t, func(ctx context.Context, _ *object.Request) *object.Response {
			resp := public("")
			fetch, resp.Stream, resp.Copy.Length, resp.Store = ctx, body, -1, stored
			return resp
		}, func(tr *tier) {
			body.release = make(chan struct{})
			var readers sync.WaitGroup
			for range 2 {
				readers.Go(func() {
					resp := tr.must("")
					defer resp.Close()
					if got, err := io.ReadAll(resp.Stream); string(got) != "start" || !errors.Is(err, object.ErrInterrupted) {
						t.Errorf("stored %v: read %q, %v", stored, got, err)
					}
				})
			}
			time.Sleep(2 * delay)
			close(body.release)
			readers.Wait()
			if fetch.Err() == nil || tr.store.Has("k") {
				t.Errorf("stored %v: the fetch goes on, or has left a copy", stored)
			}
		})
	}
}

// A request that panics closes nothing. inBubble checks that the flight and its memory are gone.
func TestAReaderThatIsNeverClosedEndsWithItsContext(t *testing.T) {
	feeds := make(chan *io.PipeWriter, 1)
	var fetch context.Context
	inBubble(t, func(ctx context.Context, _ *object.Request) *object.Response {
		fetch = ctx
		return streaming(ctx, public(""), 10*maxObject, feeds)
	}, func(tr *tier) {
		ctx, cancel := context.WithCancel(tr.t.Context())
		_, err := tr.get(ctx, request(""), Forever)
		cancel()
		if synctest.Wait(); err != nil || fetch.Err() == nil {
			t.Errorf("the fetch goes on for nobody: %v", err)
		}
	})
}

func TestAFailureThatTheRequestProvokedIsNotTheOrigins(t *testing.T) {
	inBubble(t, func(context.Context, *object.Request) *object.Response {
		resp := refused(object.RequestSpecific, "failed")
		resp.Copy.Kind = object.Failure
		return resp
	}, func(tr *tier) {
		if tr.expect(tr.crowd(1, 1, ""), "failed"); tr.failures != 0 {
			t.Error("it would revive the copy")
		}
	})
}
