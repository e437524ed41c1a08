package e2e

import (
	"context"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
)

// relayIP is what nodes advertise. They listen on 127.0.0.1, and a relay has the same port here.
const relayIP = "127.0.0.2"

func relayed(address string) string { return relayIP + strings.TrimPrefix(address, "127.0.0.1") }

// network carries all traffic between nodes, so that links can be cut without privileges.
// A cut link is silent, as a real one is: packets are lost, and streams stall until it heals.
type network struct {
	ctx     context.Context
	running *sync.WaitGroup

	mu sync.Mutex
	// pids and gossips, the addresses that packets come from, tell who is sending.
	pids    map[string]int
	gossips map[string]string
	cuts    map[link]bool
	// healed is closed and replaced when the cuts end.
	healed chan struct{}
}

// link is one direction between two nodes.
type link struct{ from, to string }

func (w *world) cmdNetwork(args []string) error {
	w.need(len(args) == 0 && len(w.started) == 0, "network, before any node starts")
	w.network = &network{
		ctx: w.ctx, running: &w.running,
		pids: map[string]int{}, gossips: map[string]string{}, cuts: map[link]bool{}, healed: make(chan struct{}),
	}
	return nil
}

func (w *world) cmdCut(args []string) error {
	w.need(w.network != nil && len(args) > 0, "cut NODE [OTHER...], after network")
	others := args[1:]
	if len(others) == 0 {
		others = w.nodes()
	}
	w.network.cut(args[0], others)
	return nil
}

func (w *world) cmdHeal(args []string) error {
	if w.lan != nil {
		return w.lan.heal()
	}
	w.need(w.network != nil && len(args) == 0, "heal, after network or namespaces")
	n := w.network
	n.mu.Lock()
	defer n.mu.Unlock()
	clear(n.cuts)
	close(n.healed)
	n.healed = make(chan struct{})
	return nil
}

func (n *network) cut(node string, others []string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, other := range others {
		n.cuts[link{node, other}], n.cuts[link{other, node}] = other != node, other != node
	}
}

// state returns whether the link is cut, and a channel that is closed at the next healing.
func (n *network) state(l link) (cut bool, healed <-chan struct{}) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.cuts[l], n.healed
}

// passes waits until the link is whole. It reports false if the script has ended first.
func (n *network) passes(l link) bool {
	for cut, healed := n.state(l); cut; cut, healed = n.state(l) {
		select {
		case <-healed:
		case <-n.ctx.Done():
			return false
		}
	}
	return true
}

// attach runs start, which starts the node, with the node's relays open. Nobody is looked up until its pid is known.
func (n *network) attach(w *world, node string, start func() *process) *process {
	gossip, rpc := w.address(node+".gossip"), w.address(node+".rpc")
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.gossips[gossip] == "" {
		n.gossips[gossip] = node
		w.ts.Check(n.relayPackets(node, gossip))
		w.ts.Check(n.relayStreams(node, gossip))
		w.ts.Check(n.relayStreams(node, rpc))
	}
	p := start()
	n.pids[node] = p.cmd.Process.Pid
	return p
}

func (n *network) relayPackets(node, address string) error {
	to, err := net.ResolveUDPAddr("udp", address)
	if err != nil {
		return err
	}
	conn, err := net.ListenPacket("udp", relayed(address))
	if err != nil {
		return err
	}
	context.AfterFunc(n.ctx, func() { conn.Close() })
	n.running.Go(func() {
		for packet := make([]byte, 64<<10); ; {
			size, from, err := conn.ReadFrom(packet)
			if err != nil {
				return
			}
			n.mu.Lock()
			sender := n.gossips[from.String()]
			n.mu.Unlock()
			if cut, _ := n.state(link{sender, node}); !cut && sender != "" {
				_, _ = conn.WriteTo(packet[:size], to) // a packet may be lost
			}
		}
	})
	return nil
}

func (n *network) relayStreams(node, address string) error {
	listener, err := net.Listen("tcp", relayed(address))
	if err != nil {
		return err
	}
	accept(n.ctx, n.running, listener, func(conn net.Conn) { n.relay(conn, link{n.dialer(conn), node}, address) })
	return nil
}

// accept handles each connection in a goroutine of its own, until ctx ends.
func accept(ctx context.Context, running *sync.WaitGroup, listener net.Listener, handle func(net.Conn)) {
	context.AfterFunc(ctx, func() { listener.Close() })
	running.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() { handle(conn) })
		}
	})
}

// dialer returns the node that has made the connection, or "" if that has closed it already.
func (n *network) dialer(conn net.Conn) string {
	socket := socketAt(conn.RemoteAddr(), conn.LocalAddr())
	n.mu.Lock()
	pids := maps.Clone(n.pids)
	n.mu.Unlock()
	for node, pid := range pids {
		if slices.Contains(openFiles(pid), socket) {
			return node
		}
	}
	return ""
}

func (n *network) relay(caller net.Conn, l link, address string) {
	defer caller.Close()
	if cut, _ := n.state(l); cut || l.from == "" {
		// The caller's attempt times out. Nothing of it may arrive later.
		n.passes(l)
		return
	}
	callee, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	end := func() {
		caller.Close()
		callee.Close()
	}
	defer context.AfterFunc(n.ctx, end)()
	pump := func(to, from net.Conn) {
		defer end()
		for data := make([]byte, 32<<10); ; {
			size, err := from.Read(data)
			if !n.passes(l) || err != nil {
				return
			}
			if _, err := to.Write(data[:size]); err != nil {
				return
			}
		}
	}
	n.running.Go(func() { pump(callee, caller) })
	pump(caller, callee)
}
