package cluster

import (
	"errors"
	"log"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/hashicorp/memberlist"
	"google.golang.org/protobuf/proto"

	"github.com/coldframe-cache/coldframe/internal/logs"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

func listenGossip(address netip.AddrPort, logger *slog.Logger) (t *memberlist.NetTransport, err error) {
	// A free TCP port may be taken for UDP.
	for range 10 {
		t, err = memberlist.NewNetTransport(&memberlist.NetTransportConfig{
			BindAddrs: []string{address.Addr().String()}, BindPort: int(address.Port()), Logger: gossipLogger(logger),
		})
		if err == nil || address.Port() != 0 {
			break
		}
	}
	if err != nil {
		// memberlist flattens the cause into a long sentence.
		if _, cause, found := strings.Cut(err.Error(), "bind: "); found {
			err = errors.New(cause)
		}
	}
	return t, err
}

func (c *Cluster) gossipConfig() *memberlist.Config {
	m := memberlist.DefaultLANConfig()
	m.Name, m.Label, m.Transport, m.Logger = c.name, "coldframe", c.transport, gossipLogger(c.log)
	m.BindAddr, m.BindPort = c.config.Gossip.Addr().String(), int(c.GossipAddress().Port())
	m.AdvertisePort = m.BindPort
	if c.config.Advertise.IsValid() {
		m.AdvertiseAddr = c.config.Advertise.String()
	}
	if c.config.Secret != nil {
		m.SecretKey = derive(c.config.Secret, "gossip")
	}
	// A death is declared in about 3 s. Fail-over does not wait for it.
	m.ProbeInterval, m.ProbeTimeout = 500*time.Millisecond, 250*time.Millisecond
	m.GossipInterval, m.RetransmitMult = 100*time.Millisecond, 6
	m.PushPullInterval, m.TCPTimeout = 5*time.Second, 2*time.Second
	// A node that comes back on a new address is let in as soon as the old one is dead.
	m.DeadNodeReclaimTime = time.Millisecond

	d := &delegate{cluster: c, conflictLine: logs.NewLimited(c.log, "two nodes have the same --name; the later one is refused")}
	m.Delegate, m.Events, m.Conflict = d, d, d
	return m
}

// gossipLogger shows memberlist's lines at debug level. What matters in them is logged in our own words.
func gossipLogger(logger *slog.Logger) *log.Logger {
	return slog.NewLogLogger(logger.Handler(), slog.LevelDebug)
}

// delegate is what memberlist calls. It holds its own lock meanwhile, so nothing
// here may call it back, or keep a Node.
type delegate struct {
	cluster      *Cluster
	conflictLine *logs.Limited
}

func (d *delegate) NodeMeta(int) []byte {
	c := d.cluster
	rpc := c.listener.Addr().(*net.TCPAddr).AddrPort()
	if c.config.Advertise.IsValid() {
		rpc = netip.AddrPortFrom(c.config.Advertise, rpc.Port())
	}
	meta, _ := proto.Marshal(&pb.Member{ // the only string is an address, so this cannot fail
		Protocol: protocol, Boot: c.boot, Edge: c.config.Role.Edge(), Shield: c.config.Role.Shield(),
		State: pb.State(c.state.Load()), Rpc: rpc.String(),
	})
	return meta
}

func (*delegate) NotifyMsg([]byte)                {}
func (*delegate) GetBroadcasts(int, int) [][]byte { return nil }
func (*delegate) LocalState(bool) []byte          { return nil }
func (*delegate) MergeRemoteState([]byte, bool)   {}

func (d *delegate) NotifyJoin(n *memberlist.Node) { d.NotifyUpdate(n) }

func (d *delegate) NotifyUpdate(n *memberlist.Node) {
	meta := new(pb.Member)
	if err := proto.Unmarshal(n.Meta, meta); err != nil || meta.Protocol != protocol {
		d.cluster.log.Warn("ignoring a member that speaks another protocol version",
			"member", n.Name, "theirs", meta.Protocol, "ours", protocol)
		d.cluster.table.lose(n.Name)
		return
	}
	ip, _ := netip.AddrFromSlice(n.Addr)
	gossip := netip.AddrPortFrom(ip.Unmap(), n.Port)
	rpc, _ := netip.ParseAddrPort(meta.Rpc) // a bad one fails when it is dialled
	if rpc.Addr().Unmap().IsUnspecified() {
		rpc = netip.AddrPortFrom(gossip.Addr(), rpc.Port())
	}
	d.cluster.table.update(n.Name, record{meta: meta, gossip: gossip, rpc: rpc})
}

func (d *delegate) NotifyLeave(n *memberlist.Node) { d.cluster.table.lose(n.Name) }

func (d *delegate) NotifyConflict(existing, other *memberlist.Node) {
	d.conflictLine.Warn("member", existing.Name, "first", existing.Address(), "later", other.Address())
}
