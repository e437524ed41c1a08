package flight

import (
	"context"
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/panics"
)

func alone(req *object.Request) *object.Request {
	req.Options.Alone = true
	return req
}

// listener is a requester that notes the 1xx and the hints that it is given.
type listener struct {
	heard []string
	buggy bool
}

func (l *listener) Inform(head object.Head) { l.heard = append(l.heard, head.Reason) }

func (l *listener) Hint(object.CacheabilityHint) {
	if l.heard = append(l.heard, "hint"); l.buggy {
		panic("a bug")
	}
}

func TestARequestThatGoesAloneNeedsNoWorker(t *testing.T) {
	inBubble(t, func(_ context.Context, req *object.Request) *object.Response {
		req.Requester.Inform(object.Head{Status: 103, Reason: "early"})
		return refused(object.Private, "mine")
	}, func(tr *tier) {
		for noHints, want := range map[bool]string{false: "hint early", true: "early"} {
			req, client := alone(request("")), new(listener)
			req.Requester, req.NoHints = client, noHints
			if resp, err := tr.get(tr.t.Context(), req, Forever); err != nil || string(resp.Copy.Body.Bytes()) != "mine" {
				tr.t.Fatal(resp, err)
			}
			tr.expect(client.heard, want)
		}
		if synctest.Wait(); len(tr.idle) != 0 || !tr.fetches[0].NoHints || tr.MissReason(request(""), object.Now()) != object.FoundHitForMiss {
			tr.t.Errorf("%d workers, the fetch %+v, and the store %+v", len(tr.idle), tr.fetches[0], tr.store.Stats())
		}
	})
}

func TestABodyThatCanBeStoredOutlivesARequestThatWentAlone(t *testing.T) {
	feeds := make(chan *io.PipeWriter, 1)
	inBubble(t, func(ctx context.Context, _ *object.Request) *object.Response {
		return streaming(ctx, public(""), 4, feeds)
	}, func(tr *tier) {
		ctx, hangUp := context.WithCancel(tr.t.Context())
		defer hangUp()
		resp, err := tr.get(ctx, alone(request("")), Forever)
		if err != nil {
			tr.t.Fatal(err)
		}
		hangUp()
		resp.Close()
		synctest.Wait()
		feed := <-feeds
		_, _ = io.WriteString(feed, "abcd")
		feed.Close()
		synctest.Wait()
		tr.expect(tr.crowd(0, 0, ""), "abcd")
	})
}

func TestAnInvalidationOvertakesARequestThatGoesAlone(t *testing.T) {
	for name, invalidate := range map[string]func(*tier){
		"nothing": nil,
		"a tag":   func(tr *tier) { tr.purgeTag("t", false) },
		"a POST":  func(tr *tier) { tr.Displace("k") },
	} {
		inBubble(t, func(context.Context, *object.Request) *object.Response {
			resp := public("old")
			resp.Copy.Hidden = "Surrogate-Key: t\r\n"
			return resp
		}, func(tr *tier) {
			ended := tr.visit(tr.t.Context(), alone(request("")))
			if invalidate != nil {
				invalidate(tr)
			}
			if err := <-ended; err != nil || tr.store.Has("k") != (invalidate == nil) {
				tr.t.Errorf("after %s: %v, and the store has %+v", name, err, tr.store.Stats())
			}
		})
	}
}

func TestRequestsThatGoAloneAreShedAndLeaveNoTrace(t *testing.T) {
	origin := new(hungOrigin)
	inBubble(t, origin.respond, func(tr *tier) {
		ctx, hangUp := context.WithCancel(tr.t.Context())
		defer hangUp()
		var visits []<-chan error
		for range 2 * roomSize >> 20 {
			visits = append(visits, tr.visit(ctx, alone(requestFor("hung"))))
			settle()
		}
		waiting, shed := int(origin.open.Load()), 0
		hangUp()
		for _, ended := range visits {
			if errors.Is(<-ended, memory.ErrExhausted) {
				shed++
			}
		}
		if shed == 0 || waiting == 0 || waiting+shed != len(visits) || tr.failures != 0 || tr.store.HasAny("hung") {
			tr.t.Errorf("of %d, %d waited and %d were shed; %d failures, and the store has %+v", len(visits), waiting, shed, tr.failures, tr.store.Stats())
		}
	})
}

func TestAPanicEndsTheFlightOfARequestThatGoesAlone(t *testing.T) {
	inBubble(t, func(context.Context, *object.Request) *object.Response { panic("a bug") }, func(tr *tier) {
		for _, client := range []*listener{{}, {buggy: true}} {
			req := alone(request(""))
			req.Requester = client
			if resp, err := tr.get(tr.t.Context(), req, Forever); err != nil || resp.Copy.Cause() != panics.Err.Error() {
				tr.t.Error(resp, err)
			}
		}
	})
}

func TestAContextIsReusedOnlyForAWhileAndEndsWithNoEarlierRequest(t *testing.T) {
	var contexts []context.Context
	inBubble(t, func(ctx context.Context, _ *object.Request) *object.Response {
		if contexts = append(contexts, ctx); ctx.Err() != nil {
			t.Errorf("the context of fetch %d has ended", len(contexts))
		}
		return refused(object.Private, "")
	}, func(tr *tier) {
		for range 2 * maxContextAge / delay {
			ctx, hangUp := context.WithCancel(tr.t.Context())
			if _, err := tr.get(ctx, alone(request("")), Forever); err != nil {
				tr.t.Error(err)
			}
			hangUp()
		}
		if contexts[1] != contexts[0] || contexts[0].Err() == nil {
			tr.t.Errorf("the first context was reused: %t, and has ended with %v", contexts[1] == contexts[0], contexts[0].Err())
		}
		time.Sleep(maxIdleTime)
		if synctest.Wait(); contexts[len(contexts)-1].Err() == nil {
			tr.t.Error("a spare context is kept for ever")
		}
	})
}
