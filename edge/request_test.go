package edge

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache"
	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/fetchrpc"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/metrics"
	"github.com/coldframe-cache/coldframe/internal/policy/builtin"
	"github.com/coldframe-cache/coldframe/internal/policy/builtin/builtintest"
)

const (
	ttl     = time.Minute
	grace   = 10 * time.Second
	latency = 10 * time.Millisecond
)

// A shield answers the call with the number.
type shield func(call int) (*object.Response, error)

// rig is an edge with the built-in policy. It is also that edge's shields and its cluster.
type rig struct {
	*Edge
	t                *testing.T
	log              *purge.Log
	owner, successor shield
	calls            atomic.Int32
	// leasedFrom is when the edge gets its lease, and entered when a shield last entered the ring.
	leasedFrom, entered object.Instant
}

func inBubble(t *testing.T, test func(*rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(24*time.Hour - time.Duration(object.Now())) // a bubble's clock starts before the process did
		copies, quiet := cache.New(memory.NewBudget(16<<20), 1<<20).ForEdge(), slog.New(slog.DiscardHandler)
		r := &rig{t: t, owner: fresh, successor: silent, log: purge.NewLog(func(e *purge.Entry) purge.Count {
			return copies.Store.Invalidate(e, func(object.Key) bool { return false })
		})}
		r.Edge = newEdge("edge", builtintest.New(builtin.Settings{}, nil, quiet), copies, r, r, metrics.New(), quiet)
		defer r.Close()
		test(r)
	})
}

func (*rig) isLocal(object.Key) bool { return false }

func (r *rig) ask(context.Context, *object.Request, *object.Copy, bool) (*object.Response, error) {
	call := int(r.calls.Add(1))
	time.Sleep(latency)
	return r.owner(call)
}

func (r *rig) askSuccessor(context.Context, *object.Request, *object.Copy) (*object.Response, error) {
	return r.successor(0)
}

func (r *rig) Log() *purge.Log                              { return r.log }
func (r *rig) Leased(now object.Instant) bool               { return now >= r.leasedFrom }
func (r *rig) ShieldEnteredSince(since object.Instant) bool { return r.entered > since }

func (r *rig) AwaitLease(context.Context) error {
	time.Sleep(r.leasedFrom.Sub(object.Now()))
	return nil
}

func (r *rig) Invalidate(_ context.Context, rule purge.Rule, _ string) (purge.Result, error) {
	r.log.Local(rule)
	return purge.Result{}, nil
}

// fresh answers with the call's number.
func fresh(call int) (*object.Response, error) {
	body := []byte(strconv.Itoa(call))
	return &object.Response{Share: true, Store: true, Copy: &object.Copy{
		Head: object.Head{Status: 200, Header: "Etag: \"v\"\r\n"}, Body: object.BodyOf(body), Length: int64(len(body)), ID: object.NewID(),
		Life: object.Lifetime{Born: object.Now(), TTL: ttl, Grace: grace, Keep: time.Hour},
	}}, nil
}

// changed is a shield that answers as fresh does, but for the change.
func changed(change func(*object.Response)) shield {
	return func(call int) (*object.Response, error) {
		resp, err := fresh(call)
		change(resp)
		return resp, err
	}
}

func silent(int) (*object.Response, error) { return nil, errNoShield }

func useEdgeCopy(int) (*object.Response, error) {
	return &object.Response{Miss: &object.ShieldMiss{Reason: object.UseEdgeCopy}}, nil
}

var (
	stale   = changed(func(resp *object.Response) { resp.Stale, resp.Copy.Life.Born = true, object.Now().Add(-ttl) })
	failing = changed(func(resp *object.Response) {
		resp.Copy.Kind, resp.Copy.Status, resp.Store = object.Failure, 502, false
	})
)

func request(method string, header object.Header) *object.Request {
	return &object.Request{
		Method: method, Host: "site", Target: "/page", Header: header,
		Arrival: object.Arrival{Protocol: "1.1", Client: netip.MustParseAddr("192.0.2.1"), Arrived: object.Now()},
	}
}

// send takes the request through the edge as the server does, and describes the reply.
func (r *rig) send(req *object.Request) string {
	var reply object.Reply
	if !r.Lookup(req, &reply) {
		if err := r.Fetch(r.t.Context(), req.Clone(), &reply); err != nil {
			return err.Error()
		}
	}
	if reply.Status != 200 {
		return strconv.Itoa(reply.Status)
	}
	return fmt.Sprintf("%s %s", reply.Body.Bytes(), reply.Outcome)
}

// expect sends a GET with each header, all together and in order, and checks the replies.
func (r *rig) expect(want string, headers ...object.Header) {
	r.t.Helper()
	got := make([]string, len(headers))
	var clients sync.WaitGroup
	for i, header := range headers {
		clients.Go(func() { got[i] = r.send(request("GET", header)) })
		synctest.Wait()
	}
	clients.Wait()
	if all := strings.Join(got, "; "); all != want {
		r.t.Errorf("got %q, want %q", all, want)
	}
}

func TestMissesShareACallAndThenHit(t *testing.T) {
	inBubble(t, func(r *rig) {
		r.expect("1 miss; 1 collapsed", "", "")
		r.expect("1 hit; 304", "", "If-None-Match: \"v\"\r\n")
		r.expect("2 pass", "If-Match: \"other\"\r\n") // only the origin may refuse it
		time.Sleep(ttl)
		r.expect("3 expired", "") // grace is for the shield to use
	})
}

func TestACookieIsServedOnlyACopyThatAdmitsIt(t *testing.T) {
	const cookie = "Cookie: u=a\r\n"
	inBubble(t, func(r *rig) {
		r.expect("1 miss", "")
		r.owner = changed(func(resp *object.Response) {
			resp.Share, resp.Store, resp.Refusal = false, false, object.HasCredentials
		})
		r.expect("2 miss; 3 miss; 1 hit", cookie, cookie, "")
	})
	inBubble(t, func(r *rig) {
		r.owner = changed(func(resp *object.Response) { resp.Copy.Audience = object.Cookies })
		r.expect("1 miss", "")
		r.expect("1 hit; 2 miss", cookie, "Authorization: Basic x\r\n")
	})
}

func TestAStaleAnswerIsServedForOneSecondAndNeverOnError(t *testing.T) {
	inBubble(t, func(r *rig) {
		r.owner = stale
		r.expect("1 miss", "")
		time.Sleep(object.MicroTTL - 1)
		r.expect("1 stale", "")
		time.Sleep(time.Nanosecond)
		r.owner = silent
		r.expect("503", "")
	})
}

func TestWhatAnExpiredCopyIsGoodFor(t *testing.T) {
	shed := func(int) (*object.Response, error) { return nil, memory.ErrExhausted }
	retired := changed(func(resp *object.Response) {
		resp.Copy.Kind, resp.Copy.Status, resp.RetiredAt = object.Failure, 502, object.Now()
	})
	newShield := func(r *rig) { r.entered = object.Now() }
	purged := func(r *rig) { time.AfterFunc(latency/2, func() { r.log.Local(purge.All()) }) }
	for name, tt := range map[string]struct {
		age              time.Duration
		owner, successor shield
		before           func(*rig)
		want             string
	}{
		"no shield answers":           {ttl + grace, silent, silent, nil, "1 stale_on_error"},
		"none does, past keep":        {2 * time.Hour, silent, silent, nil, "503"},
		"none does, and one is new":   {ttl, silent, silent, newShield, "503"},
		"none does, and it is purged": {ttl, silent, silent, purged, "503"},
		"shed in grace":               {ttl, shed, silent, nil, "1 stale_on_error"},
		"shed in keep":                {ttl + grace, shed, silent, nil, "503"},
		"shed, and a shield is new":   {ttl, shed, silent, newShield, "503"},
		"the owner allows it":         {ttl, useEdgeCopy, silent, nil, "1 expired"},
		"the origin fails":            {ttl, failing, silent, nil, "502"},
		"the successor allows it":     {ttl, failing, useEdgeCopy, nil, "1 expired"},
		"the successor has a replica": {ttl, failing, stale, nil, "0 expired"},
		"the owner has retired it":    {ttl, retired, useEdgeCopy, nil, "502"},
		"and so the replica too":      {ttl, retired, stale, nil, "502"},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(r *rig) {
				r.expect("1 miss", "")
				time.Sleep(tt.age)
				if r.owner, r.successor = tt.owner, tt.successor; tt.before != nil {
					tt.before(r)
				}
				r.expect(tt.want, "")
			})
		})
	}
}

func TestAReplyIsShedOnlyIfANodeHasHadNoMemory(t *testing.T) {
	fails := func(err error) shield { return func(int) (*object.Response, error) { return nil, err } }
	for name, tt := range map[string]struct {
		owner shield
		want  bool
	}{
		"the edge":        {fails(memory.ErrExhausted), true},
		"the shield":      {fails(fetchrpc.ErrShed), true},
		"a silent shield": {silent, false},
		"a page that says so": {changed(func(resp *object.Response) {
			resp.Copy.Kind, resp.Copy.Status = object.Failure, 503
			resp.Copy.SetCause(memory.ErrExhausted.Error())
		}), false},
	} {
		inBubble(t, func(r *rig) {
			r.owner = tt.owner
			req, reply := request("GET", ""), new(object.Reply)
			if r.Lookup(req, reply) || r.Fetch(r.t.Context(), req, reply) != nil || reply.Status != 503 || reply.Shed != tt.want {
				t.Errorf("%s: status %d, shed is %t", name, reply.Status, reply.Shed)
			}
		})
	}
}

func TestWithoutALeaseEvenAFreshCopyWaits(t *testing.T) {
	inBubble(t, func(r *rig) {
		r.expect("1 miss", "")
		r.leasedFrom = object.Now().Add(time.Second)
		time.AfterFunc(time.Second/2, func() { r.log.Local(purge.All()) }) // what the edge had missed
		r.expect("2 miss", "")
	})
}

func TestAnUnsafeRequestRemovesTheCopy(t *testing.T) {
	inBubble(t, func(r *rig) {
		r.expect("1 miss", "")
		if got := r.send(request("DELETE", "")); got != "2 pass" {
			t.Errorf("the DELETE got %q", got)
		}
		r.expect("3 miss", "")
	})
}
