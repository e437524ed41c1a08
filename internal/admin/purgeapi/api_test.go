package purgeapi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/policy/builtin"
)

// cluster is an Invalidator that notes what it is asked.
type cluster struct {
	result purge.Result
	err    error
	during func(context.Context)

	mu        sync.Mutex
	rules, by []string
	// applied has every rule so far.
	applied []purge.Rule
}

func (c *cluster) Invalidate(ctx context.Context, r purge.Rule, by string) (purge.Result, error) {
	if c.during != nil {
		c.during(ctx)
	}
	text := r.Kind.String() + " " + r.String()
	if r.Grace > 0 {
		text = r.Grace.String() + " " + text
	}
	if r.Soft {
		text = "soft " + text
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.rules, c.by = append(c.rules, strings.TrimSpace(text)), append(c.by, by)
	c.applied = append(c.applied, r)
	return c.result, c.err
}

// take returns the rules, and who asked for them, since it was last called.
func (c *cluster) take() (rules, by string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	rules, by, c.rules, c.by = strings.Join(c.rules, "; "), strings.Join(c.by, "; "), nil, nil
	return rules, by
}

// check takes want for a rule, or, after "400 ", for part of the cause of a refusal.
func (c *cluster) check(t *testing.T, request string, status int, body, want string) {
	t.Helper()
	rules, _ := c.take()
	if cause, bad := strings.CutPrefix(want, "400 "); bad && (status != 400 || rules != "" || !strings.Contains(body, cause)) || !bad && (status != 200 || rules != want) {
		t.Errorf("%.200q: %d %.300s invalidated %q, want %s", request, status, body, rules, want)
	}
}

var access = Access{
	Allow:          []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("10.0.0.9/32")},
	TrustedProxies: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")},
	PurgeToken:     "purge",
}

// noSites is the plan of a node with flags alone.
var noSites, _ = builtin.NewPlan(&builtin.Site{Base: new(builtin.Route)})

func newAPI(c *cluster, a Access) *API {
	a.Plan = cmp.Or(a.Plan, noSites)
	return New(c, a, slog.New(slog.DiscardHandler))
}

func everything() ([]purge.Rule, error) { return one(purge.All(), nil) }

func TestAMemberMustConfirmEveryRuleOfARequest(t *testing.T) {
	c := new(cluster)
	results := []purge.Result{
		{Copies: 1, Partial: true, Confirmed: []string{"a"}, Unconfirmed: []string{"b"}},
		{Copies: 2, Confirmed: []string{"a", "b"}},
	}
	c.during = func(context.Context) { c.result, results = results[0], results[1:] }
	status, body := onListen(t, newAPI(c, access), "192.0.2.1", "PURGE /.*")
	if status != 202 || !strings.Contains(body, `"copies":3,"partial":true,"confirmed":["a"],"unconfirmed":["b"]`) {
		t.Error(status, body)
	}
}

func TestReplies(t *testing.T) {
	id := purge.ID{Recorder: 10, Sequence: 2}
	for want, c := range map[string]*cluster{
		`200 {"status":"ok","id":"000000000000000a-2","copies":0,"partial":false,"confirmed":["a"],"unconfirmed":[]}`: {
			result: purge.Result{ID: id, Confirmed: []string{"a"}},
		},
		`202 {"status":"pending","id":"000000000000000a-2","copies":3,"partial":true,"confirmed":["a"],"unconfirmed":["b"]}`: {
			result: purge.Result{ID: id, Copies: 3, Partial: true, Confirmed: []string{"a"}, Unconfirmed: []string{"b"}},
		},
		`503 {"status":"error","error":"the invalidation may not have been recorded; try again: no shield"}`: {err: errors.New("no shield")},
	} {
		api := newAPI(c, access)
		if status, body := onListen(t, api, "192.0.2.1", "PURGE /"); fmt.Sprint(status, " ", body) != want {
			t.Errorf("on --listen: %d %s, want %s", status, body, want)
		}
		if status, body := onAdmin(t, api, "127.0.0.1:1", "POST /v1/invalidate", `{"all":true}`); fmt.Sprint(status, " ", body) != want {
			t.Errorf("on --admin: %d %s, want %s", status, body, want)
		}
	}
}

func TestAClientThatHangsUpStillInvalidates(t *testing.T) {
	gone, hangUp := context.WithCancel(t.Context())
	hangUp()
	c := &cluster{during: func(ctx context.Context) {
		if _, bounded := ctx.Deadline(); ctx.Err() != nil || !bounded {
			t.Errorf("the context has ended (%v), or never will", ctx.Err())
		}
	}}
	if a := newAPI(c, access).invalidate(gone, "", 0, everything); a.status != 200 {
		t.Error(a)
	}
}

func TestAFloodGetsBackPressure(t *testing.T) {
	entered, release := make(chan struct{}, maxPending+1), make(chan struct{})
	api := newAPI(&cluster{during: func(context.Context) {
		entered <- struct{}{}
		<-release
	}}, access)
	ask := func() int { return api.invalidate(t.Context(), "", 0, everything).status }
	var flood sync.WaitGroup
	for range maxPending {
		flood.Go(func() { ask() })
		<-entered
	}
	during := ask()
	close(release)
	flood.Wait()
	if after := ask(); during != 503 || after != 200 {
		t.Errorf("%d during the flood, and %d after it", during, after)
	}
}

func TestLargeInvalidationsTakeTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, release := newAPI(new(cluster), Access{}), make(chan struct{})
		var reading atomic.Int32
		for range 10 {
			go a.invalidate(t.Context(), "test", maxWorking/2, func() ([]purge.Rule, error) {
				reading.Add(1)
				<-release
				return nil, errors.New("enough")
			})
		}
		if synctest.Wait(); reading.Load() != 2 {
			t.Errorf("%d are being read at once", reading.Load())
		}
		close(release)
		if synctest.Wait(); reading.Load() != 10 {
			t.Errorf("%d were read in the end", reading.Load())
		}
	})
}
