package cluster

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/memberlist"
	"google.golang.org/grpc"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/protobuf/proto"

	"github.com/coldframe-cache/coldframe/internal/cache/store"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/metrics"
	"github.com/coldframe-cache/coldframe/internal/testing/leaks"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

func TestMain(m *testing.M) { leaks.Main(m) }

func TestOfTwoNodesWithOneNameExactlyOneGivesWay(t *testing.T) {
	node := func(state pb.State, started int64, side int) claimant {
		return claimant{&pb.Member{State: state, StartedUnixNanos: started}, side}
	}
	const entering, in = pb.State_STATE_JOINING, pb.State_STATE_ALIVE
	for name, c := range map[string]struct{ holder, other claimant }{
		"a newcomer":                         {node(in, 1, 3), node(entering, 2, 1)},
		"a newcomer with a slow clock":       {node(in, 2, 1), node(entering, 1, 1)},
		"a newcomer that knows another node": {node(in, 1, 3), node(entering, 2, 2)},
		"one that went ahead alone":          {node(entering, 2, 3), node(in, 1, 1)},
		"two that start together":            {node(entering, 1, 1), node(entering, 2, 1)},
		"one that was replaced while away":   {node(in, 2, 3), node(in, 1, 3)},
		"one whose holder is still draining": {node(pb.State_STATE_DRAINING, 1, 3), node(entering, 2, 1)},
		"the same instant":                   {claimant{&pb.Member{Boot: 1}, 1}, claimant{&pb.Member{Boot: 2}, 1}},
	} {
		if givesWay(c.holder, c.other) || !givesWay(c.other, c.holder) {
			t.Errorf("%s: the holder must keep the name", name)
		}
	}
}

// lines is a log that a test can wait for.
type lines chan string

func (l lines) Write(line []byte) (int, error) {
	select {
	case l <- string(line):
	default:
	}
	return len(line), nil
}

// future is a node of the next protocol version.
type future struct{ delegate }

func (*future) LocalState(bool) []byte        { return nil }
func (*future) MergeRemoteState([]byte, bool) {}

func (*future) NodeMeta(int) []byte {
	meta, _ := proto.Marshal(&pb.Member{Protocol: protocol + 1, Shield: true, State: pb.State_STATE_ALIVE})
	return meta
}

func TestAnotherProtocolVersionIsRefused(t *testing.T) {
	for _, weCall := range []bool{true, false} {
		settings := memberlist.DefaultLocalConfig()
		settings.Name, settings.Label, settings.BindAddr, settings.BindPort = "future", "coldframe", "127.0.0.1", 0
		settings.Delegate, settings.Logger = new(future), slog.NewLogLogger(slog.DiscardHandler, 0)
		other, err := memberlist.Create(settings)
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = other.Shutdown() }()

		anyPort, log := netip.MustParseAddrPort("127.0.0.1:0"), make(lines, 100)
		ours := Config{Name: "present", Role: RoleEdge, Gossip: anyPort, RPC: anyPort}
		if weCall {
			ours.Join = []string{other.LocalNode().Address()}
		}
		c, err := Listen(ours, store.New(memory.NewBudget(1<<20), 1<<20), metrics.New(), slog.New(slog.NewTextHandler(log, nil)))
		if err != nil {
			t.Fatal(err)
		}
		defer c.Close()
		if err := c.Start(Services{}); err != nil {
			t.Fatal(err)
		}
		if !weCall {
			if _, err := other.Join([]string{c.GossipAddress().String()}); err != nil {
				t.Fatal(err)
			}
		}
		if line, want := <-log, fmt.Sprintf("name=future theirs=%d ours=%d", protocol+1, protocol); !strings.Contains(line, "incompatible protocol version") || !strings.Contains(line, want) {
			t.Errorf("logged %s", line)
		}
		if members := c.table.snapshot(); len(members) != 1 {
			t.Errorf("members %v", members)
		}
		if weCall {
			for line := ""; !strings.Contains(line, "seeds refuse it"); {
				line = <-log
			}
			if c.entered.Load() {
				t.Error("has entered although its seed refuses it")
			}
		}
	}
}

func TestARefusalIsLoggedOnceAMinuteForEachAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log bytes.Buffer
		r := refusals{log: slog.New(slog.NewTextHandler(&log, nil))}
		for range 90 {
			r.warn("refused", "a")
			r.warn("refused", "b")
			time.Sleep(time.Second)
		}
		if a, b := strings.Count(log.String(), "address=a"), strings.Count(log.String(), "address=b"); a != 2 || b != 2 {
			t.Errorf("%d and %d lines", a, b)
		}
		for i := range 1000 {
			r.warn("refused", fmt.Sprint(i))
		}
		if len(r.logged) != maxRefusals {
			t.Errorf("remembers %d", len(r.logged))
		}
	})
}

func TestALostPeerIsClosedOnceItsStreamsHaveEnded(t *testing.T) {
	c, gone := newGossiped(t), start(t, "gone", RoleShield)
	p := c.peers.get(gone.contact())
	closedWhenOld := func() bool {
		p.used = object.Now().Add(-2 * unusedPeerTimeout)
		c.peers.prune(c.table.snapshot())
		return p.conn.GetState() == connectivity.Shutdown
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	// The peer waits for the request.
	stream, err := p.conn.NewStream(ctx, &grpc.StreamDesc{ServerStreams: true}, pb.PeerService_Record_FullMethodName)
	if err != nil {
		t.Fatal(err)
	}
	if closedWhenOld() {
		t.Error("closed under a stream")
	}
	cancel()
	if stream.RecvMsg(new(pb.RecordResponse)) == nil || !closedWhenOld() {
		t.Error("still open")
	}
}
