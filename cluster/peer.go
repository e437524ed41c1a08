package cluster

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"

	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

const syncTimeout = time.Second

// Peer is one start of one shield, as this node reaches it.
type Peer struct {
	boot uint64
	log  *slog.Logger
	// conn is nil if the shield is this node. It connects when it is first used.
	conn *grpc.ClientConn

	avoided, heard, syncing atomic.Bool
}

func (c *Cluster) newPeer(name string, r record) (p *Peer, err error) {
	p = &Peer{boot: r.meta.Boot, log: c.log.With("member", name)}
	if name != c.name {
		p.conn, err = dial(r.rpc, c.tls)
	}
	return p, err
}

// Local reports whether the shield is this node's own, which is called without RPC.
func (p *Peer) Local() bool { return p.conn == nil }

// Client returns the shield's RPC client.
func (p *Peer) Client() pb.ShieldServiceClient { return pb.NewShieldServiceClient(p.conn) }

// Avoid sends the shield to the end of every route until it answers a sync.
func (p *Peer) Avoid(cause error) {
	if !p.avoided.Swap(true) {
		p.log.Warn("avoiding a shield until it answers", "cause", cause)
	}
}

// Avoided reports whether the shield has failed and not answered since.
func (p *Peer) Avoided() bool { return p.avoided.Load() }

// claimSync reports whether a sync is due. If so, the caller must run it.
func (p *Peer) claimSync() bool {
	return !p.Local() && (p.Avoided() || !p.heard.Load()) && p.syncing.CompareAndSwap(false, true)
}

// sync reports whether the shield answers.
func (p *Peer) sync(ctx context.Context) bool {
	defer p.syncing.Store(false)
	timed, cancel := context.WithTimeout(ctx, syncTimeout)
	defer cancel()
	if _, err := p.Client().Sync(timed, &pb.SyncRequest{}); err != nil {
		if ctx.Err() == nil {
			p.Avoid(err)
		}
		return false
	}
	p.heard.Store(true)
	if p.avoided.Swap(false) {
		p.log.Info("a shield answers again")
	}
	return true
}

func (p *Peer) close() {
	if p.conn != nil {
		p.conn.Close()
	}
}
