package api

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coldframe-cache/coldframe/cluster"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/accesslog"
)

// alone is a cluster of one edge.
type alone struct{ *accesslog.Log }

func (alone) Members() []cluster.Member {
	return []cluster.Member{{Name: "edge", Role: "edge", State: "alive"}}
}

func (a alone) Follow(ctx context.Context, _, filter string, take func([]byte, int64) error) error {
	return a.Feed(ctx, filter, take)
}

// piped is a response that is written only as fast as it is read.
type piped struct {
	*httptest.ResponseRecorder
	to io.Writer
}

func (p piped) Write(b []byte) (int, error)    { return p.to.Write(b) }
func (piped) SetWriteDeadline(time.Time) error { return nil }

func follow(ctx context.Context, route http.Handler) *bufio.Scanner {
	r, w := io.Pipe()
	context.AfterFunc(ctx, func() { r.Close() })
	go route.ServeHTTP(piped{httptest.NewRecorder(), w}, httptest.NewRequestWithContext(ctx, "GET", "/v1/log", nil))
	synctest.Wait()
	return bufio.NewScanner(r)
}

func TestASlowFollowerIsToldWhatItLostAndLeavesNothingBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := accesslog.New("edge")
		route := LogRoute(l, alone{l})
		ctx, leave := context.WithCancel(t.Context())
		in := follow(ctx, route)
		const requests = 10_000
		for i := range requests {
			l.End(l.Begin(&object.Request{Method: "GET", Target: "/"}), &accesslog.Ending{Reply: new(object.Reply), Status: 200})
			if i%2500 == 0 { // so that both the edge and the relay have to drop some
				time.Sleep(time.Second)
			}
		}

		var read, lost int64
		for read+lost < requests && in.Scan() {
			var n Notice
			if err := json.Unmarshal(in.Bytes(), &n); err != nil {
				t.Fatal(err)
			}
			if lost += n.Lines; n.Notice == "" {
				read++
			}
		}
		if _, counted := l.Dropped(); read == 0 || lost == 0 || read+lost != requests || counted != lost {
			t.Errorf("of %d records %d were read, %d reported lost and %d counted", requests, read, lost, counted)
		}
		leave()
		if time.Sleep(time.Second); l.Wanted() {
			t.Error("records are still made")
		}
	})
}

func TestFollowersAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := accesslog.New("edge")
		route := LogRoute(l, alone{l})
		ctx, leave := context.WithCancel(t.Context())
		defer time.Sleep(time.Second)
		defer leave()
		for range accesslog.MaxFollowers {
			follow(ctx, route)
		}
		w := httptest.NewRecorder()
		if route.ServeHTTP(w, httptest.NewRequest("GET", "/v1/log", nil)); w.Code != http.StatusServiceUnavailable {
			t.Errorf("one more on this node got %d %s", w.Code, w.Body)
		}
		if err := l.Feed(ctx, "", nil); !errors.Is(err, accesslog.ErrTooManyFollowers) {
			t.Errorf("one more from another node got %v", err)
		}
	})
}
