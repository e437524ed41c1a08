package shield

import (
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache"
	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/http/origin"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/metrics"
	"github.com/coldframe-cache/coldframe/internal/observe/panics"
	"github.com/coldframe-cache/coldframe/internal/policy"
	"github.com/coldframe-cache/coldframe/internal/policy/builtin"
	"github.com/coldframe-cache/coldframe/internal/policy/builtin/builtintest"
)

// buggyPolicy panics on the response to a request that has a Bug field, with the origin's body still unread.
type buggyPolicy struct{ policy.Backend }

func (p buggyPolicy) Response(f *policy.Fetch) *object.Response {
	if f.Request.Header.Has("Bug") {
		panic("a bug")
	}
	return p.Backend.Response(f)
}

// The origin may have one connection, so the last request shows that the others have let go of it.
func TestAPanicInThePolicyCostsOneRequest(t *testing.T) {
	page := strings.Repeat("x", 100_000)
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=600")
		_, _ = io.WriteString(w, page)
	}))
	defer site.Close()
	address, _ := url.Parse(site.URL)
	quiet := slog.New(slog.DiscardHandler)
	pool := origin.NewPool(origin.Config{
		URLs: []*url.URL{address}, MaxConnections: 1,
		ConnectTimeout: time.Minute, FirstByteTimeout: time.Minute, BetweenBytesTimeout: time.Minute,
	}, quiet)
	defer pool.Close()
	purges := purge.NewLog(func(*purge.Entry) purge.Count { return purge.Count{} })
	s := New("shield", buggyPolicy{builtintest.New(builtin.Settings{}, pool, quiet)}, cache.New(memory.NewBudget(16<<20), 1<<20), nil, purges, metrics.New(), quiet)
	defer s.Close()

	before := panics.Count()
	for _, header := range []object.Header{"Bug: 1\r\n", "Bug: 2\r\n", ""} {
		resp, err := s.Serve(t.Context(), &object.Request{Method: "GET", Host: "site", Target: "/", Header: header, Caching: object.Caching{Key: "site/"}})
		if err != nil {
			t.Fatal(err)
		}
		if header != "" {
			if resp.Copy.Status != 503 || resp.Share || resp.Store || cause(resp) != "internal error" {
				t.Errorf("with the bug: %+v", resp.Copy.Head)
			}
			continue
		}
		if resp.Stream == nil {
			t.Fatalf("after the bug: %+v", resp.Copy.Head)
		}
		if body, err := io.ReadAll(resp.Stream); err != nil || string(body) != page {
			t.Errorf("after the bug: %d bytes, %v", len(body), err)
		}
		resp.Close()
	}
	if n := panics.Count() - before; n != 2 {
		t.Errorf("counted %d", n)
	}
}
