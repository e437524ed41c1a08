package e2e

import (
	"fmt"
	"maps"
	"slices"
	"strings"
)

// startNode takes the role from the name. It passes its own settings as variables, so that a script's flags beat them.
func (w *world) startNode(name string, seeds, flags []string) *process {
	role := strings.TrimRight(name, "0123456789")
	w.need(role == "edge" || role == "shield" || role == "both", "a node is called edgeN, shieldN or bothN")
	var join []string
	for _, seed := range seeds {
		address := w.address(seed + ".gossip")
		if w.network != nil {
			address = relayed(address)
		} else if w.lan != nil {
			address = w.lan.host(w, seed).address
		}
		join = append(join, address)
	}
	env := []string{
		"COLDFRAME_NAME=" + name, "COLDFRAME_ROLE=" + role, "COLDFRAME_JOIN=" + strings.Join(join, ","),
		"COLDFRAME_LISTEN=" + w.address(name), "COLDFRAME_ADMIN=" + w.address(name+".admin"),
		"COLDFRAME_GOSSIP=" + w.address(name+".gossip"), "COLDFRAME_RPC=" + w.address(name+".rpc"),
		"COLDFRAME_ORIGIN=http://" + w.address(defaultOrigin),
	}
	start := func() *process {
		p := w.start(name, env, w.binary, append([]string{"serve"}, flags...)...)
		p.role = role
		return p
	}
	if w.lan != nil {
		h := w.lan.host(w, name)
		env = append(env, "COLDFRAME_ADVERTISE="+h.address, "COLDFRAME_GOSSIP=", "COLDFRAME_RPC=")
		w.ts.Check(h.within(func() error {
			start()
			return nil
		}))
		return w.processes[name]
	}
	if w.network == nil {
		return start()
	}
	env = append(env, "COLDFRAME_ADVERTISE="+relayIP)
	return w.network.attach(w, name, start)
}

// nodes returns the names of the nodes that are running, and neither frozen nor told to end.
func (w *world) nodes() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(w.processes)), func(name string) bool {
		p := w.processes[name]
		return p.role == "" || p.frozen || p.mayExit
	})
}

// splitNames parts the leading names from the flags.
func splitNames(args []string) (names, flags []string) {
	i := slices.IndexFunc(args, func(arg string) bool { return strings.HasPrefix(arg, "-") })
	if i < 0 {
		return args, nil
	}
	return args[:i], args[i:]
}

// serve starts nodes one after the other. With join, those that are running are each one's seeds.
func (w *world) serve(args []string, join bool) error {
	names, flags := splitNames(args)
	for _, name := range names {
		var seeds []string
		if join {
			seeds = w.nodes()
		}
		p := w.startNode(name, seeds, flags)
		err := poll(func() error {
			if p.exited() {
				w.ts.Fatalf("%s did not start: %s", name, p.log())
			}
			_, err := w.admin(name, "/healthz")
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *world) cmdServe(args []string) error { return w.serve(args, false) }

func (w *world) cmdCluster(args []string) error {
	if err := w.serve(args, true); err != nil {
		return err
	}
	return poll(w.settled)
}

// settled checks that every node is ready, and has every shield in its ring.
func (w *world) settled() error {
	nodes := w.nodes()
	for _, node := range nodes {
		if _, err := w.admin(node, "/readyz"); err != nil {
			return err
		}
		states, err := w.members(node)
		if err != nil {
			return err
		}
		for _, other := range nodes {
			if w.processes[other].role != "edge" && states[other] != "alive" {
				return fmt.Errorf("%s sees %s as %q", node, other, states[other])
			}
		}
	}
	return nil
}

func (w *world) cmdRefused(args []string) error {
	w.need(len(args) >= 2, "refused STATUS REGEXP [FLAG...]")
	p := w.startNode("both0", nil, args[2:])
	if err := p.exits(args[0]); err != nil {
		return err
	}
	if text := p.log(); strings.Count(text, "\n") != 1 || !w.search(args[1], text) {
		return fmt.Errorf("have %q, want one line that matches %#q", text, args[1])
	}
	return nil
}
