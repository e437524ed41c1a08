package fetchrpc

import (
	"context"
	"errors"
	"io"
	"net"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/test/bufconn"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// link is real gRPC between the two ends, in a synctest bubble, with a shield that can be frozen.
type link struct {
	shared Link
	client pb.ShieldServiceClient
	server *Server
	grpc   *grpc.Server
	serve  func(*object.Request) *object.Response
	// edge and shield have each end's budget.
	edge, shield *memory.Budget

	// vector is what the edge has applied, and the shield cannot get.
	vector map[uint64]uint64

	served, avoided, streams atomic.Int32
	// ended counts those of the served whose context has ended.
	ended atomic.Int32
	// socket is the edge's latest connection.
	socket net.Conn
	thawed atomic.Pointer[chan struct{}]
}

func (l *link) AddVector(req *pb.Request) { req.Vector = l.vector }
func (l *link) Link() *Link               { return &l.shared }
func (l *link) Avoid(error)               { l.avoided.Add(1) }

func (l *link) Client() pb.ShieldServiceClient {
	l.streams.Add(1)
	return l.client
}

func (l *link) Serve(ctx context.Context, req *object.Request) (*object.Response, error) {
	l.served.Add(1)
	context.AfterFunc(ctx, func() { l.ended.Add(1) })
	return l.serve(req), nil
}

func (l *link) freeze() (thaw func()) {
	thawed := make(chan struct{})
	l.thawed.Store(&thawed)
	return sync.OnceFunc(func() { close(thawed) })
}

// freezable is the edge's side of the connection: nothing arrives while the shield is frozen.
type freezable struct {
	net.Conn
	link *link
}

func (c freezable) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if thawed := c.link.thawed.Load(); thawed != nil {
		<-*thawed
	}
	return n, err
}

func inBubble(t *testing.T, serve func(*object.Request) *object.Response, test func(*testing.T, *link)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		l, listener, server := &link{serve: serve}, bufconn.Listen(1<<20), grpc.NewServer()
		l.grpc = server
		l.edge, l.shield = memory.NewBudget(240<<20), memory.NewBudget(240<<20)
		l.server = NewServer(l, l.shield, func(_ context.Context, req *pb.Request) bool {
			return len(req.Vector) == 0
		})
		pb.RegisterShieldServiceServer(server, l.server)
		go func() { _ = server.Serve(listener) }()
		defer server.Stop()
		conn, err := grpc.NewClient("passthrough:///shield", grpc.WithTransportCredentials(insecure.NewCredentials()),
			grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) {
				c, err := listener.DialContext(ctx)
				l.socket = c
				return freezable{c, l}, err
			}))
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		l.client = pb.NewShieldServiceClient(conn)
		conn.Connect()
		synctest.Wait()
		test(t, l)
	})
}

type stream struct{ io.Reader }

func (stream) Close() error           { return nil }
func (stream) Trailer() object.Header { return "T: 1\r\n" }

func get() *object.Request { return &object.Request{Method: "GET"} }

func post(body io.Reader) *object.Request {
	return &object.Request{Method: "POST", Length: -1, Body: stream{body}}
}

func empty(*object.Request) *object.Response { return &object.Response{Copy: new(object.Copy)} }

func TestMessagesCrossUnchanged(t *testing.T) {
	req := object.Request{
		Method: "GET", Host: "h", Target: "/\xff", Header: "A: \xfe\r\nRange: x\r\n",
		Caching:  object.Caching{Key: "h/\xff", Scope: "https", Pass: true, Credentials: object.Authorized, AcceptEncoding: "Accept-Encoding: zstd\r\n", Conditional: true},
		Fetching: object.Fetching{NoHints: true},
	}
	var want object.Response
	inBubble(t, func(got *object.Request) *object.Response {
		got.Requester.Inform(object.Head{Status: 103, Header: "Link: x\r\n"})
		if got.Requester, got.Arrived = nil, 0; !reflect.DeepEqual(*got, req) {
			t.Errorf("the shield got %+v", got)
		}
		want = object.Response{
			Personal: "P: 1\r\n", Share: true, Store: true, Stale: true, Refusal: object.RequestSpecific,
			FromShield: object.FromShield{Displaced: true, CacheStatus: "s; hit"},
			Copy: &object.Copy{
				Head: object.Head{Status: 299, Reason: "\xfd", Header: "B: \xfc\r\n"}, Hidden: "Xkey: a\r\n",
				Length: 2, Body: object.BodyOf([]byte("hi")), ID: object.NewID(), Variant: object.Variant{Vary: "a"},
				Life: object.Lifetime{Born: object.Now() - 5, TTL: 1, Grace: 2, Keep: 3, Validator: 4}, Kind: object.Failure,
			},
		}
		want.Copy.SetTrailer("T: 1\r\n")
		return &want
	}, func(t *testing.T, l *link) {
		sent, interim := req, []object.Head{}
		sent.Requester = informFunc(func(head object.Head) { interim = append(interim, head) })
		got, err := Call(t.Context(), l.edge, l, &sent, nil)
		if err == nil && string(got.Copy.Body.Bytes()) == "hi" {
			got.Copy.Body = want.Copy.Body // DeepEqual compares addresses
		}
		if err != nil || !reflect.DeepEqual(*got, want) || len(interim) != 1 || interim[0].Header != "Link: x\r\n" {
			t.Errorf("the edge got %+v, %+v, %v", got, interim, err)
		}
	})
}

func TestRefusalsHaveTheirWireValues(t *testing.T) {
	for value, name := range pb.Refusal_name {
		ours := "REFUSAL_" + strings.ToUpper(strings.ReplaceAll(object.Refusal(value).String(), "-", "_"))
		if value != 0 && ours != name {
			t.Errorf("%d is %s on the wire and %s here", value, name, ours)
		}
	}
}

func TestABodyThatTheEdgeHasDoesNotTravelAgain(t *testing.T) {
	id := object.NewID()
	inBubble(t, func(*object.Request) *object.Response {
		return &object.Response{Copy: &object.Copy{ID: id, Head: object.Head{Header: "New: 1\r\n"}, Body: object.BodyOf([]byte("sent"))}}
	}, func(t *testing.T, l *link) {
		for edgeHas, want := range map[object.ID]string{id: "kept", object.NewID(): "sent"} {
			got, err := Call(t.Context(), l.edge, l, get(), &object.Copy{ID: edgeHas, Body: object.BodyOf([]byte("kept"))})
			if err != nil || string(got.Copy.Body.Bytes()) != want || got.Copy.Header != "New: 1\r\n" {
				t.Errorf("want %s, got %+v, %v", want, got, err)
			}
		}
	})
}

func TestBodiesStreamBothWays(t *testing.T) {
	inBubble(t, func(req *object.Request) *object.Response {
		return &object.Response{Copy: new(object.Copy), Stream: req.Body}
	}, func(t *testing.T, l *link) {
		want := strings.Repeat("0123456789", 500_000)
		resp, err := Call(t.Context(), l.edge, l, post(strings.NewReader(want)), nil)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Close()
		if got, err := io.ReadAll(resp.Stream); string(got) != want || err != nil || resp.Stream.Trailer() != "T: 1\r\n" {
			t.Errorf("got %d bytes, trailer %q, %v", len(got), resp.Stream.Trailer(), err)
		}
	})
}

func TestASlowOriginIsNoSilentShield(t *testing.T) {
	inBubble(t, func(req *object.Request) *object.Response {
		time.Sleep(time.Minute)
		return empty(req)
	}, func(t *testing.T, l *link) {
		if _, err := Call(t.Context(), l.edge, l, get(), nil); err != nil {
			t.Error(err)
		}
	})
}

func TestASlowClientIsNoSilentShield(t *testing.T) {
	inBubble(t, func(*object.Request) *object.Response {
		return &object.Response{Share: true, Copy: &object.Copy{Body: object.BodyOf(make([]byte, 200_000))}}
	}, func(t *testing.T, l *link) {
		resp, err := Call(t.Context(), l.edge, l, get(), nil)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Close()
		time.Sleep(time.Minute)
		if n, err := io.Copy(io.Discard, resp.Stream); n != 200_000 || err != nil {
			t.Errorf("read %d, %v", n, err)
		}
	})
}

func TestAFrozenShieldIsGivenUpInASecondAndActsOnNothingUnsafe(t *testing.T) {
	inBubble(t, empty, func(t *testing.T, l *link) {
		thaw := l.freeze()
		for _, req := range []*object.Request{get(), post(strings.NewReader("x"))} {
			began := time.Now()
			_, err := Call(t.Context(), l.edge, l, req, nil)
			if !errors.Is(err, ErrSilent) || errors.Is(err, ErrCommitted) || time.Since(began) != time.Second {
				t.Errorf("%s: %v after %v", req.Method, err, time.Since(began))
			}
		}
		thaw()
		if synctest.Wait(); l.served.Load() != 1 || l.avoided.Load() != 2 {
			t.Errorf("served %d, avoided %d times", l.served.Load(), l.avoided.Load())
		}
	})
}

func TestAnUnsafeRequestThatMayHaveArrivedIsCommitted(t *testing.T) {
	inBubble(t, nil, func(t *testing.T, l *link) {
		thaws := make(chan func(), 1)
		l.serve = func(req *object.Request) *object.Response {
			thaws <- l.freeze()
			return empty(req)
		}
		if _, err := Call(t.Context(), l.edge, l, post(strings.NewReader("x")), nil); !errors.Is(err, ErrCommitted) {
			t.Error(err)
		}
		(<-thaws)()
	})
}

func TestOnlyTheShieldsOwnFaultsCountAgainstIt(t *testing.T) {
	inBubble(t, func(req *object.Request) *object.Response {
		if req.Body != nil {
			if _, err := io.ReadAll(req.Body); err == nil {
				t.Error("a cut upload looks whole")
			}
		}
		cause := map[string]error{"origin": io.ErrUnexpectedEOF, "lag": object.ErrInterrupted}[req.Target]
		return &object.Response{Copy: new(object.Copy), Stream: stream{iotest.ErrReader(cause)}}
	}, func(t *testing.T, l *link) {
		for target, resumable := range map[string]bool{"origin": false, "lag": true} {
			resp, err := Call(t.Context(), l.edge, l, &object.Request{Method: "GET", Target: target}, nil)
			if err != nil {
				t.Fatal(err)
			}
			if _, err := io.ReadAll(resp.Stream); err == nil || errors.Is(err, object.ErrInterrupted) != resumable {
				t.Errorf("%s: %v", target, err)
			}
			resp.Close()
		}
		if _, err := Call(t.Context(), l.edge, l, post(iotest.ErrReader(io.ErrClosedPipe)), nil); !errors.Is(err, ErrUpload) {
			t.Error(err)
		}
		if l.avoided.Load() != 0 {
			t.Error("the shield is avoided")
		}
	})
}

func TestAShieldThatCannotCatchUpSkipsItsCache(t *testing.T) {
	inBubble(t, func(req *object.Request) *object.Response {
		return &object.Response{Copy: new(object.Copy), Share: !req.Pass}
	}, func(t *testing.T, l *link) {
		for _, l.vector = range []map[uint64]uint64{nil, {7: 1}} {
			if resp, err := Call(t.Context(), l.edge, l, get(), nil); err != nil || resp.Share != (l.vector == nil) {
				t.Errorf("vector %v: %+v, %v", l.vector, resp, err)
			}
		}
	})
}

// informFunc is a requester that takes only 1xx responses.
type informFunc func(object.Head)

func (f informFunc) Inform(head object.Head)    { f(head) }
func (informFunc) Hint(object.CacheabilityHint) {}
