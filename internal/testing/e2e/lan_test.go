package e2e

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net"
	"os/exec"
	"slices"
	"strings"
	"time"
)

// mendWithin is how soon after a partition the cluster must be one again.
const mendWithin = 15 * time.Second

var partitionTime = flag.Duration("partition", 0, "how long, at least, the partition in partition_heals lasts")

// lan gives each node a network namespace, with a veth to a bridge in one more. So
// the kernel's own TCP, UDP and ARP meet a partition. The namespaces have no names:
// they end with the test process, however that ends, and the host's network is not touched.
//
// Clients and the origin stay outside, on their usual ports, which are carried in and out.
type lan struct {
	hub   *namespace
	hosts map[string]*host
}

// host is where a node runs. port is its end of the veth in the hub.
type host struct {
	*namespace
	port, address string
}

// canMakeNamespaces reports whether this process may, and has the ip command and the kernel's bridges.
func canMakeNamespaces() bool {
	ns, err := newNamespace()
	if err != nil {
		return false
	}
	defer ns.Close()
	return ns.ip("link add name probe type bridge", "link add name left type veth peer name right") == nil
}

// ip runs commands of ip(8) in the namespace.
func (ns *namespace) ip(commands ...string) (err error) {
	cmd := exec.Command("ip", "-batch", "-")
	var output strings.Builder
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(strings.Join(commands, "\n")+"\n"), &output, &output
	err = ns.within(func() error {
		forking.Lock()
		defer forking.Unlock()
		return cmd.Start()
	})
	if err == nil {
		err = cmd.Wait()
	}
	if err != nil {
		return fmt.Errorf("ip %q: %w: %s", commands, err, &output)
	}
	return nil
}

func (w *world) namespace() *namespace {
	ns, err := newNamespace()
	w.ts.Check(err)
	context.AfterFunc(w.ctx, func() { ns.Close() })
	return ns
}

func (w *world) cmdNamespaces(args []string) error {
	w.need(len(args) == 0 && len(w.started) == 0 && w.network == nil, "namespaces, before any node starts")
	w.lan = &lan{hub: w.namespace(), hosts: map[string]*host{}}
	return w.lan.hub.ip("link add name main up type bridge", "link add name apart up type bridge")
}

// host returns the node's, which it makes on first use.
func (l *lan) host(w *world, node string) *host {
	if h := l.hosts[node]; h != nil {
		return h
	}
	n := len(l.hosts) + 1
	h := &host{w.namespace(), fmt.Sprint("port", n), fmt.Sprint("192.0.2.", n)}
	l.hosts[node] = h
	w.ts.Check(l.hub.ip(fmt.Sprintf("link add name %s up master main type veth peer name eth0 netns %s", h.port, h.path())))
	w.ts.Check(h.ip("link set lo up", "link set eth0 up", "address add "+h.address+"/24 dev eth0"))

	outside := func(f func() error) error { return f() }
	w.carry(w.address(node), outside, h.within)
	w.carry(w.address(node+".admin"), outside, h.within)
	w.carry(w.address(defaultOrigin), h.within, outside)
	return h
}

// carry accepts connections to the address in one namespace, and makes them again in another.
func (w *world) carry(address string, from, to func(func() error) error) {
	var listener net.Listener
	w.ts.Check(from(func() (err error) {
		listener, err = net.Listen("tcp", address)
		return err
	}))
	accept(w.ctx, &w.running, listener, func(caller net.Conn) {
		defer caller.Close()
		var callee net.Conn
		err := to(func() (err error) {
			callee, err = net.Dial("tcp", address)
			return err
		})
		if err != nil {
			return
		}
		defer callee.Close()
		defer context.AfterFunc(w.ctx, func() { callee.Close() })()
		w.running.Go(func() {
			_, _ = io.Copy(callee, caller) // until either end closes
			callee.Close()
		})
		_, _ = io.Copy(caller, callee)
	})
}

// cmdPartition parts the nodes from all the others. Each side stays whole.
func (w *world) cmdPartition(args []string) error {
	w.need(len(args) > 0 && (w.lan != nil || w.network != nil), "partition NODE..., after namespaces or network")
	rest := slices.DeleteFunc(w.nodes(), func(node string) bool { return slices.Contains(args, node) })
	for _, node := range args {
		if w.lan == nil {
			w.network.cut(node, rest)
		} else {
			w.ts.Check(w.lan.hub.ip("link set " + w.lan.host(w, node).port + " master apart"))
		}
	}
	return nil
}

func (l *lan) heal() error {
	var commands []string
	for _, h := range l.hosts {
		commands = append(commands, "link set "+h.port+" master main")
	}
	return l.hub.ip(commands...)
}

// cmdMended waits until every node sees every other alive, and all have applied the same invalidations.
func (w *world) cmdMended(args []string) error {
	w.need(len(args) == 0, "mended")
	began := time.Now()
	if err := poll(w.united); err != nil {
		return err
	}
	if err := poll(w.agreed); err != nil {
		return err
	}
	took := time.Since(began)
	if w.ts.Logf("mended in %v", took.Round(10*time.Millisecond)); took > mendWithin {
		return errors.New("that is too late")
	}
	return nil
}

func (w *world) united() error {
	for _, node := range w.nodes() {
		states, err := w.members(node)
		if err != nil {
			return err
		}
		for _, other := range w.nodes() {
			if states[other] != "alive" {
				return fmt.Errorf("%s sees %s as %q", node, other, states[other])
			}
		}
	}
	return nil
}

func (w *world) agreed() error {
	var applied []float64
	for _, node := range w.nodes() {
		applied = append(applied, w.metric([]string{node}, "invalidations_applied_total"))
	}
	if slices.Min(applied) != slices.Max(applied) {
		return fmt.Errorf("%v have applied %v invalidations", w.nodes(), applied)
	}
	return nil
}
