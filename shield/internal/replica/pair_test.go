package replica

import (
	"context"
	"log/slog"
	"net"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/coldframe-cache/coldframe/cluster"
	"github.com/coldframe-cache/coldframe/internal/cache"
	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/metrics"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// shield is a store and its replicator, behind real gRPC. The test does what gossip would.
type shield struct {
	*Replicator
	shields atomic.Pointer[[]cluster.Shield]
	// newcomer is set if the shield has only just come to hold its keys.
	newcomer atomic.Bool
	// receiving, if set, sees each frame before the shield does.
	receiving atomic.Pointer[func(*pb.ReplicateRequest)]
}

func (s *shield) Shields() []cluster.Shield { return *s.shields.Load() }

func (s *shield) AwaitInvalidations(_ context.Context, req *pb.Request) bool {
	return s.purges.Covers(req.Vector)
}

// HeldSince implements Members. Both shields of a pair have always held every key.
func (s *shield) HeldSince(object.Key, object.Instant) bool { return !s.newcomer.Load() }

type tapped struct {
	grpc.ServerStream
	shield *shield
}

func (t tapped) RecvMsg(m any) error {
	err := t.ServerStream.RecvMsg(m)
	if tap := t.shield.receiving.Load(); tap != nil && err == nil {
		(*tap)(m.(*pb.ReplicateRequest))
	}
	return err
}

// newLoner returns a shield that knows no other, and has not been started.
func newLoner(budget int64) *shield {
	s, copies := new(shield), cache.New(memory.NewBudget(budget), budget/8)
	log := purge.NewLog(func(e *purge.Entry) purge.Count {
		return copies.Store.Invalidate(e, func(object.Key) bool { return true })
	})
	s.Replicator = New(s, copies, log, metrics.New(), slog.New(slog.DiscardHandler))
	s.shields.Store(&[]cluster.Shield{{Contact: &pb.Contact{Name: "shield0", Boot: 1}, State: pb.State_STATE_ALIVE}})
	return s
}

// newPair returns two shields, each of which holds every key.
func newPair(t *testing.T) (a, b *shield) {
	var members []cluster.Shield
	a, b = newLoner(64<<20), newLoner(64<<20)
	for i, s := range []*shield{a, b} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		server := grpc.NewServer(grpc.StreamInterceptor(func(srv any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, h grpc.StreamHandler) error {
			return h(srv, tapped{stream, s})
		}))
		pb.RegisterReplicaServiceServer(server, s.Replicator)
		go func() { _ = server.Serve(listener) }() // until it is stopped
		conn, err := grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() {
			s.Close()
			conn.Close()
			server.Stop()
		})
		members = append(members, cluster.Shield{
			Contact: &pb.Contact{Name: "shield" + strconv.Itoa(i), Boot: uint64(i + 1)}, State: pb.State_STATE_ALIVE, Conn: conn,
		})
	}
	a.shields.Store(&members)
	b.shields.Store(&[]cluster.Shield{members[1], members[0]})
	a.Start()
	b.Start()
	// Each asks the other for a scan.
	for _, s := range []*shield{a, b, a} {
		s.Flush(t.Context())
	}
	return a, b
}

// before has the shield call f once, before it sees the first frame that is picked.
func (s *shield) before(pick func(*pb.ReplicateRequest) bool, f func()) {
	once := sync.OnceFunc(f)
	tap := func(frame *pb.ReplicateRequest) {
		if pick(frame) {
			once()
		}
	}
	s.receiving.Store(&tap)
}

func isBatch(frame *pb.ReplicateRequest) bool     { return frame.Batch != nil }
func isLastPiece(frame *pb.ReplicateRequest) bool { return frame.Piece.GetLast() }

// page returns a fresh copy whose fetch began a minute ago.
func page(key object.Key, body string) *object.Copy {
	began := object.Now().Add(-time.Minute)
	return &object.Copy{
		Head: object.Head{Status: 200, Reason: "OK", Header: "X-Kind: page\r\n"}, Hidden: "Surrogate-Key: pages\r\n",
		Body: object.BodyOf(slices.Clip([]byte(body))), Length: int64(len(body)), Key: key, ID: object.NewID(),
		Life: object.Lifetime{Born: began, TTL: time.Hour, Keep: time.Hour}, Fetched: began,
	}
}

func (s *shield) put(c *object.Copy) {
	s.store.Put(&object.Request{Caching: object.Caching{Key: c.Key}}, c)
}

func (s *shield) retire(key object.Key) {
	s.store.Retire(&object.Request{Caching: object.Caching{Key: key}}, object.Content, object.Now())
}

func (s *shield) get(key object.Key) *object.Copy {
	return s.store.Peek(&object.Request{Caching: object.Caching{Key: key}}, object.Content).Copy()
}

// ownedBy returns so many keys that the shield owns.
func ownedBy(s *shield, count int) (keys []object.Key) {
	for i := 0; len(keys) < count; i++ {
		if key := object.Key("example.test/" + strconv.Itoa(i)); s.plan.Load().owns(key) {
			keys = append(keys, key)
		}
	}
	return keys
}
