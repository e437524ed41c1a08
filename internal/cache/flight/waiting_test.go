package flight

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// roomSize is about what the waiting room of a test's tier holds.
const roomSize = 17 << 20

// hungOrigin answers only the key "k". Any other fetch fails when it is cancelled, with a failure that may be stored.
type hungOrigin struct{ open atomic.Int32 }

func (o *hungOrigin) respond(ctx context.Context, req *object.Request) *object.Response {
	resp := public("page")
	if req.Key != "k" {
		o.open.Add(1)
		defer o.open.Add(-1)
		<-ctx.Done()
		resp.Copy.Kind = object.Failure
	}
	return resp
}

func requestFor(key string) *object.Request {
	return &object.Request{Method: "GET", Caching: object.Caching{Key: object.Key(key)}}
}

// visit starts a request that costs 1 MiB while it waits. Its error is sent when it ends.
func (tr *tier) visit(ctx context.Context, req *object.Request) <-chan error {
	ctx, _ = memory.WithRequestCost(ctx, 1<<20)
	ended := make(chan error, 1)
	go func() {
		resp, err := tr.get(ctx, req, Forever)
		if err == nil && resp.Stream != nil {
			_, err = io.Copy(io.Discard, resp.Stream)
			resp.Close()
		}
		ended <- err
	}()
	synctest.Wait()
	return ended
}

func settle() {
	time.Sleep(2 * delay)
	synctest.Wait()
}

func TestOnlyAFewFlightsOutliveTheirClients(t *testing.T) {
	origin := new(hungOrigin)
	inBubble(t, origin.respond, func(tr *tier) {
		ctx, hangUp := context.WithCancel(tr.t.Context())
		for i := range 10 {
			tr.visit(ctx, requestFor(fmt.Sprint(i)))
		}
		hangUp()
		if settle(); origin.open.Load() != maxAbandoned || tr.room().Used() != maxAbandoned*fetchCost {
			t.Errorf("%d fetches go on, in %d bytes", origin.open.Load(), tr.room().Used())
		}
		if n := tr.store.Stats().Bytes; n != 0 || tr.failures != 0 {
			t.Errorf("cancelling has left %d bytes in the store, and %d failures of the origin", n, tr.failures)
		}
	})
}

func TestAFlightGoesOnForThoseWhoStay(t *testing.T) {
	origin := new(hungOrigin)
	inBubble(t, origin.respond, func(tr *tier) {
		tr.limits.MaxAbandoned = 0
		ctx, hangUp := context.WithCancel(tr.t.Context())
		tr.visit(ctx, request(""))
		stays := tr.visit(tr.t.Context(), request(""))
		if hangUp(); <-stays != nil || len(tr.fetches) != 1 {
			t.Errorf("it failed, or took %d fetches", len(tr.fetches))
		}
	})
}

func TestStuckKeysHoldUpNoOther(t *testing.T) {
	for _, keys := range []int{1, 100} {
		origin := new(hungOrigin)
		inBubble(t, origin.respond, func(tr *tier) {
			var shed int
			var visits []<-chan error
			for i := range 100 {
				visits = append(visits, tr.visit(tr.t.Context(), requestFor(fmt.Sprint(i%keys))))
			}
			settle()
			if err := <-tr.visit(tr.t.Context(), request("")); err != nil {
				t.Errorf("%d stuck keys: another got %v", keys, err)
			}
			settle()
			for _, ended := range visits {
				if len(ended) > 0 && errors.Is(<-ended, memory.ErrExhausted) {
					shed++
				}
			}
			if waiting := 100 - shed; waiting < 10 || waiting > roomSize>>20 || int(origin.open.Load()) != min(keys, waiting) {
				t.Errorf("%d stuck keys: %d requests wait for %d fetches", keys, waiting, origin.open.Load())
			}
		})
	}
}

func TestRefreshesAreShedToo(t *testing.T) {
	origin := new(hungOrigin)
	inBubble(t, origin.respond, func(tr *tier) {
		for i := range 2 * roomSize / fetchCost {
			w := tr.Waiter(requestFor(fmt.Sprint(i)))
			w.Fill()
			synctest.Wait()
		}
		if settle(); origin.open.Load() > roomSize/fetchCost || origin.open.Load() < roomSize/fetchCost/2 {
			t.Errorf("%d fetches go on", origin.open.Load())
		}
	})
}

func TestAFlightThatIsShedAfterItsHeadCannotBeJoined(t *testing.T) {
	feeds := make(chan *io.PipeWriter, 1)
	inBubble(t, func(ctx context.Context, _ *object.Request) *object.Response {
		return streaming(context.WithoutCancel(ctx), public(""), 4, feeds) // it is slow to notice that its fetch has ended
	}, func(tr *tier) {
		ctx, shed := context.WithCancelCause(tr.t.Context())
		tr.beforeWaking = func() {
			shed(memory.ErrExhausted)
			time.Sleep(time.Millisecond) // for the requester to leave
		}
		tr.visit(ctx, request(""))
		settle()
		defer (<-feeds).Close()
		late := tr.Waiter(request(""))
		if woken := late.Join(tr.t.Context(), Forever); woken.Wake != NoFlight {
			tr.t.Errorf("woke with %+v", woken)
		}
	})
}

func TestReadersWaitUntilTheBodyHasCome(t *testing.T) {
	feeds := make(chan *io.PipeWriter, 1)
	inBubble(t, func(ctx context.Context, _ *object.Request) *object.Response {
		return streaming(ctx, public(""), 4, feeds)
	}, func(tr *tier) {
		slow, _ := memory.WithRequestCost(tr.t.Context(), 1<<20)
		resp, err := tr.get(slow, request(""), Forever)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Close()
		var last <-chan error
		for range 100 {
			last = tr.visit(tr.t.Context(), request(""))
		}
		if len(last) == 0 || !errors.Is(<-last, memory.ErrExhausted) {
			t.Error("a stalled body takes any number of readers")
		}
		feed := <-feeds
		_, _ = io.WriteString(feed, "body")
		feed.Close()
		if synctest.Wait(); tr.room().Used() != 0 {
			t.Error("a slow reader of a whole body counts as waiting")
		}
		if got, err := io.ReadAll(resp.Stream); string(got) != "body" {
			t.Errorf("read %q, %v", got, err)
		}
	})
}

func TestPassesAreShed(t *testing.T) {
	inBubble(t, nil, func(tr *tier) {
		ctx, hangUp := context.WithCancel(tr.t.Context())
		defer hangUp()
		var sent, shed atomic.Int32
		const passes = 2 * roomSize / fetchCost
		for range passes {
			go func() {
				if _, err := tr.Pass(ctx, request(""), func(ctx context.Context, _ *object.Request) (*object.Response, error) {
					sent.Add(1)
					<-ctx.Done()
					return public("cancelled"), nil
				}); errors.Is(err, memory.ErrExhausted) {
					shed.Add(1)
				}
			}()
			synctest.Wait()
		}
		if sent.Load() > passes/2 || sent.Load()+shed.Load() != passes {
			t.Errorf("of %d, %d were sent and %d shed", passes, sent.Load(), shed.Load())
		}
	})
}

func TestAnUploadWaitsOnlyWhileTheNextHopTakesNoneOfIt(t *testing.T) {
	inBubble(t, nil, func(tr *tier) {
		body, client := io.Pipe()
		req := &object.Request{Method: "PUT", Length: -1, Body: pipe{body}, Caching: object.Caching{Key: "k"}}
		expectAfterAPause := func(want int64, when string) {
			if time.Sleep(2 * uploadPause); tr.room().Used() != want {
				t.Errorf("%s: %d bytes are waiting", when, tr.room().Used())
			}
		}
		go func() {
			defer client.Close()
			_, _ = io.Copy(client, strings.NewReader("a"))
			expectAfterAPause(0, "with a slow client")
		}()
		_, err := tr.Pass(tr.t.Context(), req, func(_ context.Context, req *object.Request) (*object.Response, error) {
			expectAfterAPause(fetchCost, "before the first read")
			_, err := io.Copy(io.Discard, req.Body)
			expectAfterAPause(fetchCost, "after the last read")
			return public(""), err
		})
		if err != nil {
			t.Error(err)
		}
	})
}
