package fetchrpc

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// echo answers with the target, as often as the Host says.
func echo(req *object.Request) *object.Response {
	times, _ := strconv.Atoi(req.Host)
	return &object.Response{Share: true, Copy: &object.Copy{Body: object.BodyOf([]byte(strings.Repeat(req.Target, times)))}}
}

func (l *link) expectEcho(t *testing.T, target string, times int) {
	t.Helper()
	resp, err := Call(t.Context(), l.edge, l, &object.Request{Method: "GET", Host: strconv.Itoa(times), Target: target}, nil)
	if err != nil {
		t.Error(err)
		return
	}
	defer resp.Close()
	got := resp.Copy.Body.Bytes()
	if resp.Stream != nil {
		got, err = io.ReadAll(resp.Stream)
	}
	if err != nil || string(got) != strings.Repeat(target, times) {
		t.Errorf("%d times %s came as %d bytes of %.20s, %v", times, target, len(got), got, err)
	}
}

func (l *link) expectStreams(t *testing.T, want int32) {
	t.Helper()
	if got := l.streams.Load(); got != want || l.avoided.Load() != 0 {
		t.Errorf("%d streams were opened, not %d; avoided %d times", got, want, l.avoided.Load())
	}
}

func TestLargeRequestsWaitForTheShieldToAcknowledgeOthers(t *testing.T) {
	const calls, size = 60, 64 << 10
	answer := func(req *object.Request) *object.Response {
		time.Sleep(time.Minute)
		return empty(req)
	}
	inBubble(t, answer, func(t *testing.T, l *link) {
		l.call(t, get()) // which connects
		thaw := l.freeze()
		var callers sync.WaitGroup
		for range calls {
			callers.Go(func() {
				if _, err := Call(t.Context(), nil, l, &object.Request{Method: "GET", Target: strings.Repeat("a", size)}, nil); err != nil {
					t.Error(err)
				}
			})
		}
		if synctest.Wait(); l.served.Load()-1 > maxUnacknowledged/size {
			t.Errorf("%d were sent", l.served.Load()-1)
		}
		thaw()
		if synctest.Wait(); l.served.Load()-1 != calls {
			t.Errorf("%d were sent once the shield was heard, with no time for a heartbeat", l.served.Load()-1)
		}
		callers.Wait()
	})
}

func TestCallsFollowEachOtherOnAStreamWhileItIsBusyAndYoung(t *testing.T) {
	inBubble(t, echo, func(t *testing.T, l *link) {
		// The long bodies end with credit on its way.
		for _, times := range []int{1, 0, 50_000, 1, 500_000, 1} {
			l.expectEcho(t, "/a", times)
		}
		l.expectStreams(t, 1)
		if synctest.Wait(); l.edge.Used(memory.Fetches) != streamCost || l.shield.Used(memory.Requests) != streamCost {
			t.Error("an idle stream is not on the books")
		}
		time.Sleep(2 * idleTime)
		l.expectNothingCharged(t)

		for range 2*maxStreamAge/idleTime + 10 {
			l.expectEcho(t, "/b", 1)
			time.Sleep(idleTime / 2)
		}
		l.expectStreams(t, 3)
	})
}

func TestAStreamIsNotUsedAgainAfterAnUploadOrAnUnreadBody(t *testing.T) {
	inBubble(t, echo, func(t *testing.T, l *link) {
		l.expectEcho(t, "/a", 1)
		l.call(t, post(new(endless))).Close()
		l.expectStreams(t, 1)
		l.call(t, &object.Request{Method: "GET", Host: "50000", Target: "/b"}).Close()
		l.expectEcho(t, "/c", 1)
		l.expectStreams(t, 3)
	})
}

func TestAShieldThatIsFinishingKeepsNoStream(t *testing.T) {
	inBubble(t, echo, func(t *testing.T, l *link) {
		l.expectEcho(t, "/a", 1)
		l.server.Finish(t.Context())
		synctest.Wait()
		l.expectEcho(t, "/b", 1)
		l.expectStreams(t, 2)
		l.expectNothingCharged(t)
	})
}

// Handlers leave charges and readers for the end of the context to release.
func TestACallsContextEndsWithItUnlessItsAnswerIsGoodAndWhole(t *testing.T) {
	inBubble(t, func(req *object.Request) *object.Response {
		resp := echo(req)
		switch req.Target {
		case "/streamed":
			resp.Stream = resp.Copy.Open()
		case "/failed":
			resp.Copy.Kind = object.Failure
		}
		return resp
	}, func(t *testing.T, l *link) {
		expectEnded := func(after string, want int32) {
			if synctest.Wait(); l.ended.Load() != want {
				t.Errorf("after %s, %d contexts have ended, not %d", after, l.ended.Load(), want)
			}
		}
		for i, target := range []string{"/streamed", "/failed", "/streamed"} {
			l.expectEcho(t, target, 1)
			expectEnded(target, int32(i+1))
		}
		l.expectEcho(t, "/whole", 1)
		expectEnded("a whole answer", 3)
		l.expectStreams(t, 1)
		if _, err := Call(t.Context(), l.edge, l, post(strings.NewReader("body")), nil); err != nil {
			t.Error(err)
		}
		expectEnded("a request with a body", 5)
	})
}

// unread returns a body that the shield has sent whole, and whose stream the edge therefore holds.
func (l *link) unread(t *testing.T) (read func()) {
	t.Helper()
	// It is over a piece, and within gRPC's default window.
	resp := l.call(t, &object.Request{Method: "GET", Host: "20000", Target: "/a"})
	synctest.Wait()
	return func() {
		t.Helper()
		defer resp.Close()
		if n, err := io.Copy(io.Discard, resp.Stream); n != 40_000 || err != nil {
			t.Errorf("read %d, %v", n, err)
		}
	}
}

func TestAStoppingShieldWaitsForNoIdleStream(t *testing.T) {
	inBubble(t, echo, func(t *testing.T, l *link) {
		read := l.unread(t)
		l.expectEcho(t, "/b", 1)
		began := time.Now()
		defer time.AfterFunc(time.Minute, l.grpc.Stop).Stop()
		l.server.Finish(t.Context())
		// gRPC itself lingers for up to a second.
		if l.grpc.GracefulStop(); time.Since(began) > time.Second {
			t.Errorf("stopped after %v", time.Since(began))
		}
		read()
	})
}

func TestAShieldEndsAnOldStreamThatTheEdgeHolds(t *testing.T) {
	inBubble(t, echo, func(t *testing.T, l *link) {
		read := l.unread(t)
		time.Sleep(maxStreamAge)
		if synctest.Wait(); l.shield.Used(memory.Requests) != 0 {
			t.Error("the shield still has the stream")
		}
		read()
		l.call(t, post(strings.NewReader("x"))).Close()
		if l.expectStreams(t, 2); l.served.Load() != 2 {
			t.Errorf("served %d", l.served.Load())
		}
	})
}

func TestACallThatOutlastsItsStreamsTimeIsItsLast(t *testing.T) {
	for _, earlier := range []int{0, 1} {
		for _, finishes := range []bool{false, true} {
			takes := map[bool]time.Duration{false: 2 * maxStreamAge, true: maxStreamAge / 2}[finishes]
			inBubble(t, func(req *object.Request) *object.Response {
				if req.Target == "/slow" {
					time.Sleep(takes)
				}
				return echo(req)
			}, func(t *testing.T, l *link) {
				for range earlier {
					l.expectEcho(t, "/a", 1)
				}
				var finishing sync.WaitGroup
				defer finishing.Wait()
				if finishes {
					finishing.Go(func() {
						time.Sleep(time.Second)
						l.server.Finish(t.Context())
					})
				}
				l.expectEcho(t, "/slow", 1)
				l.expectStreams(t, 1)
				l.expectNothingCharged(t)
			})
		}
	}
}

// Requests that are sent as the shield ends their stream cross that end.
func TestACallThatMeetsTheEndOfItsStreamIsServedOnce(t *testing.T) {
	for range 20 {
		for _, req := range []*object.Request{get(), post(strings.NewReader("x"))} {
			inBubble(t, echo, func(t *testing.T, l *link) {
				l.expectEcho(t, "/a", 1)
				go l.server.Finish(t.Context())
				l.call(t, req).Close()
				if time.Sleep(2 * idleTime); l.served.Load() != 2 || l.avoided.Load() != 0 {
					t.Errorf("%s: served %d, avoided %d times", req.Method, l.served.Load(), l.avoided.Load())
				}
				l.expectNothingCharged(t)
			})
		}
	}
}

// A policy can give any response the status 101. What its client then sent would reach the stream's next call.
func TestOnlyAnUpgradeCanWriteToItsStream(t *testing.T) {
	inBubble(t, echo, func(t *testing.T, l *link) {
		resp := l.call(t, &object.Request{Method: "GET", Host: "50000", Target: "/a"})
		defer resp.Close()
		if _, ok := resp.Stream.(object.Tunnel); ok {
			t.Error("the body is a tunnel")
		}
	})
}

func TestAConnectionLostWhileIdleFailsNoCall(t *testing.T) {
	for _, req := range []*object.Request{get(), post(strings.NewReader("x"))} {
		inBubble(t, echo, func(t *testing.T, l *link) {
			l.expectEcho(t, "/a", 1)
			l.socket.Close()
			synctest.Wait()
			l.call(t, req).Close()
			if l.expectStreams(t, 2); l.served.Load() != 2 {
				t.Errorf("%s: served %d", req.Method, l.served.Load())
			}
		})
	}
}

// Answers, heartbeats and callers that leave all fall on the same instants.
func TestNoCallGetsAnothersAnswer(t *testing.T) {
	heartbeats := func() time.Duration { return rand.N[time.Duration](3) * heartbeatInterval }
	inBubble(t, func(req *object.Request) *object.Response {
		time.Sleep(heartbeats())
		return echo(req)
	}, func(t *testing.T, l *link) {
		var callers sync.WaitGroup
		for i := range 20 {
			callers.Go(func() {
				for j := range 30 {
					target := "/" + strconv.Itoa(100*i+j)
					l.expectEcho(t, target, 1+rand.N(2)*30_000)
					ctx, cancel := context.WithTimeout(t.Context(), heartbeats())
					resp, err := Call(ctx, l.edge, l, &object.Request{Method: "GET", Host: "1", Target: target + "!"}, nil)
					if cancel(); err == nil && string(resp.Copy.Body.Bytes()) != target+"!" || err != nil && !errors.Is(err, context.DeadlineExceeded) {
						t.Errorf("%s: %+v, %v", target, resp, err)
					}
				}
			})
		}
		callers.Wait()
		time.Sleep(time.Second)
		if l.expectNothingCharged(t); l.avoided.Load() != 0 || l.streams.Load() > 700 {
			t.Errorf("avoided %d times, with %d streams", l.avoided.Load(), l.streams.Load())
		}
	})
}
