package wire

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
	return &object.Response{Share: true, Copy: &object.Copy{Body: []byte(strings.Repeat(req.Target, times))}}
}

func (l *link) expectEcho(t *testing.T, target string, times int) {
	t.Helper()
	resp, err := Call(t.Context(), l.edge.Budget(), l, &object.Request{Method: "GET", Host: strconv.Itoa(times), Target: target}, nil)
	if err != nil {
		t.Error(err)
		return
	}
	defer resp.Close()
	got := resp.Copy.Body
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

func TestCallsFollowEachOtherOnALineWhileItIsBusyAndYoung(t *testing.T) {
	inBubble(t, echo, func(t *testing.T, l *link) {
		// The long bodies end with credit on its way.
		for _, times := range []int{1, 0, 50_000, 1, 500_000, 1} {
			l.expectEcho(t, "/a", times)
		}
		l.expectStreams(t, 1)
		if synctest.Wait(); l.edge.Budget().Used(memory.Fetches) != streamCost || l.shield.Budget().Used(memory.Requests) != streamCost {
			t.Error("an idle line is not on the books")
		}
		time.Sleep(2 * idleTime)
		l.expectNothingCharged(t)

		for range 2*maxLineAge/idleTime + 10 {
			l.expectEcho(t, "/b", 1)
			time.Sleep(idleTime / 2)
		}
		l.expectStreams(t, 3)
	})
}

func TestALineIsNotUsedAgainAfterAnUploadOrAnUnreadBody(t *testing.T) {
	inBubble(t, echo, func(t *testing.T, l *link) {
		l.expectEcho(t, "/a", 1)
		l.call(t, post(new(endless))).Close()
		l.expectStreams(t, 1)
		l.call(t, &object.Request{Method: "GET", Host: "50000", Target: "/b"}).Close()
		l.expectEcho(t, "/c", 1)
		l.expectStreams(t, 3)
	})
}

func TestAShieldThatIsFinishingKeepsNoLine(t *testing.T) {
	inBubble(t, echo, func(t *testing.T, l *link) {
		l.expectEcho(t, "/a", 1)
		l.server.Finish(t.Context())
		l.expectEcho(t, "/b", 1)
		l.expectStreams(t, 1)
		l.expectNothingCharged(t)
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

// Answers, beats and callers that leave all fall on the same instants.
func TestNoCallGetsAnothersAnswer(t *testing.T) {
	beats := func() time.Duration { return rand.N[time.Duration](3) * beatInterval }
	inBubble(t, func(req *object.Request) *object.Response {
		time.Sleep(beats())
		return echo(req)
	}, func(t *testing.T, l *link) {
		var callers sync.WaitGroup
		for i := range 20 {
			callers.Go(func() {
				for j := range 30 {
					target := "/" + strconv.Itoa(100*i+j)
					l.expectEcho(t, target, 1+rand.N(2)*30_000)
					ctx, cancel := context.WithTimeout(t.Context(), beats())
					resp, err := Call(ctx, l.edge.Budget(), l, &object.Request{Method: "GET", Host: "1", Target: target + "!"}, nil)
					if cancel(); err == nil && string(resp.Copy.Body) != target+"!" || err != nil && !errors.Is(err, context.DeadlineExceeded) {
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
