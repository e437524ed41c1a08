package cluster

import (
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync"

	"github.com/hashicorp/memberlist"
)

// transport is the gossip port. What arrives there waits until open is called: memberlist
// listens before it has recorded the node itself, and would take a peer's record of this node's previous start for its own.
type transport struct {
	*memberlist.NetTransport
	open   func()
	opened chan struct{}
}

func listenGossip(address netip.AddrPort, logger *slog.Logger) (_ *transport, err error) {
	t := &transport{opened: make(chan struct{})}
	t.open = sync.OnceFunc(func() { close(t.opened) })
	// A free TCP port may be taken for UDP.
	for range 10 {
		t.NetTransport, err = memberlist.NewNetTransport(&memberlist.NetTransportConfig{
			BindAddrs: []string{address.Addr().String()}, BindPort: int(address.Port()),
			Logger: slog.NewLogLogger(logger.Handler(), slog.LevelDebug),
		})
		if err == nil {
			return t, nil
		}
		if address.Port() != 0 {
			break
		}
	}
	// memberlist flattens the cause into a long sentence.
	if _, cause, found := strings.Cut(err.Error(), "bind: "); found {
		err = errors.New(cause)
	}
	return nil, err
}

func (t *transport) PacketCh() <-chan *memberlist.Packet {
	<-t.opened
	return t.NetTransport.PacketCh()
}

func (t *transport) StreamCh() <-chan net.Conn {
	<-t.opened
	return t.NetTransport.StreamCh()
}

// Shutdown discards what has arrived. NetTransport waits until that is taken,
// and in a node that has failed to start, nothing else would take it.
func (t *transport) Shutdown() error {
	defer t.open()
	done := make(chan error)
	go func() { done <- t.NetTransport.Shutdown() }()
	for {
		select {
		case <-t.NetTransport.PacketCh():
		case conn := <-t.NetTransport.StreamCh():
			conn.Close()
		case err := <-done:
			return err
		}
	}
}
