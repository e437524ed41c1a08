package shield

import (
	"log/slog"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache"
	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/metrics"
	"github.com/coldframe-cache/coldframe/internal/policy/builtin"
	"github.com/coldframe-cache/coldframe/internal/policy/builtin/builtintest"
)

func TestAShedUserGetsTheStrangersPageOnlyWhileFetchesFail(t *testing.T) {
	quiet := slog.New(slog.DiscardHandler)
	for retryIn, want := range map[time.Duration]int{time.Hour: 200, -time.Hour: 503} {
		copies, now := cache.New(memory.NewBudget(1<<20), 1<<10), object.Now()
		s := New("shield", builtintest.New(builtin.Settings{}, nil, quiet), copies, nil, purge.NewLog(nil), metrics.New(), quiet)
		c := &object.Copy{
			Key: "site/", Head: object.Head{Status: 200, Header: "Content-Type: text/html\r\n"},
			Life: object.Lifetime{Born: now, Keep: 24 * time.Hour}, Failures: 1,
		}
		c.SetRetry(now.Add(retryIn), 0)
		copies.Store.Put(&object.Request{Method: "GET", Caching: object.Caching{Key: c.Key}}, c)
		if got := s.shed(&object.Request{Method: "GET", Caching: object.Caching{Key: c.Key, Credentials: object.Cookies}}).Copy.Status; got != want {
			t.Errorf("with the next retry in %v: status %d, want %d", retryIn, got, want)
		}
		s.Close()
	}
}
