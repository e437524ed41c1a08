package e2e

import (
	"errors"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"time"
)

// pastLease is long enough for a lease to run out.
const pastLease = 2500 * time.Millisecond

// trouble makes one fault at a time, on the script's goroutine. A failure to recover is fatal.
type trouble struct {
	*world
	load   *load
	random *rand.Rand
	// spared are nodes whose process must last, so that a leak can show.
	spared []string
	// mending is when the present fault's node or link came back, or zero.
	mending time.Time
}

// faults return when the fault is over. Those that use outlast go on until the others confirm without the node.
var faults = map[string]func(t *trouble, node string){
	"stall":  func(t *trouble, node string) { t.freeze(node, t.briefly) },
	"freeze": func(t *trouble, node string) { t.freeze(node, func() { t.outlast(node) }) },
	"kill": func(t *trouble, node string) {
		t.do("signal", node, "kill")
		t.outlast(node)
		t.restart(node)
	},
	"restart": func(t *trouble, node string) {
		t.do("signal", node, "kill")
		t.restart(node)
	},
	"lose": func(t *trouble, node string) {
		others := slices.DeleteFunc(t.nodes(), func(other string) bool { return other == node || t.processes[other].role == "edge" })
		t.ts.Check(poll(func() error { return t.cmdMetric([]string{strings.Join(others, ","), "store_replicas", ">=5"}) }))
		t.do("signal", node, "kill")
		t.awaitConfirmed(10)
		t.restart(node)
	},
	"drain": func(t *trouble, node string) {
		t.do("signal", node, "term")
		t.do("exited", node, "0")
		t.restart(node)
	},
	"isolate": func(t *trouble, node string) {
		left := t.load.history.now()
		t.do("cut", node)
		t.outlast(node)
		t.do("heal")
		t.awaitRecovery()
		note(&t.load.history, &t.load.history.absences, absence{node, left, t.load.history.now()})
	},
	// An edge and a shield go on by themselves, and both sides confirm invalidations.
	"partition": func(t *trouble, node string) {
		side, left := []string{node, t.pick("shield", node)}, t.load.history.now()
		t.ts.Check(t.cmdPartition(side))
		for _, other := range t.nodes() {
			if !slices.Contains(side, other) {
				t.ts.Check(poll(func() error { return t.cmdMember([]string{other, node, "failed,absent"}) }))
			}
		}
		t.awaitConfirmed(15)
		t.do("heal")
		t.awaitRecovery()
		for _, node := range side {
			note(&t.load.history, &t.load.history.absences, absence{node, left, t.load.history.now()})
		}
	},
	"outage": func(t *trouble, _ string) {
		t.load.site.down.Store(true)
		t.briefly()
		t.briefly()
		t.load.site.down.Store(false)
	},
	// Only the edges' copies and the replicas are left to serve the node's keys.
	"blackout": func(t *trouble, node string) {
		t.load.site.down.Store(true)
		t.do("signal", node, "kill")
		t.briefly()
		t.load.site.down.Store(false)
		t.restart(node)
	},
	// Every node still reaches a shield, so this excuses nothing.
	"split": func(t *trouble, node string) {
		t.do("cut", node, t.pick("shield", node))
		time.Sleep(pastLease)
		t.do("heal")
	},
}

// cause makes a fault that is written KIND:ROLE, and waits for the cluster to recover.
func (t *trouble) cause(fault string) {
	kind, role, _ := strings.Cut(fault, ":")
	t.need(faults[kind] != nil, "a fault is stall|freeze|kill|lose|restart|drain|isolate|partition|split|outage|blackout:edge|shield")
	t.awaitConfirmed(10)
	var except []string
	if kind == "kill" || kind == "restart" || kind == "drain" || kind == "blackout" {
		except = t.spared
	}
	node, began := t.pick(role, except...), t.load.history.now()
	h, started := &t.load.history, time.Now()
	t.mending = time.Time{}
	h.shields = slices.DeleteFunc(t.nodes(), func(node string) bool { return t.processes[node].role == "edge" })
	note(h, &h.faults, started)
	faults[kind](t, node)
	over := h.now()
	t.awaitRecovery()
	restarted := slices.ContainsFunc(h.restarts, func(r restart) bool { return r.at > began })
	if restarted {
		note(h, &h.stops, period{node, started, time.Now()})
	}
	if !t.mending.IsZero() {
		mending := period{node, t.mending, time.Now().Add(errorHold)}
		note(h, &h.mendings, mending)
		if role == "shield" && restarted {
			note(h, &h.shieldRestarts, mending)
		} else if role == "shield" || kind == "partition" {
			note(h, &h.reunions, mending)
		}
	}
	t.ts.Logf("%s %s from %d to %d, recovered at %d", kind, node, began, over, t.load.history.now())
}

func (t *trouble) do(command string, args ...string) {
	run := map[string]func([]string) error{"signal": t.cmdSignal, "exited": t.cmdExited, "cut": t.cmdCut, "heal": t.cmdHeal}
	if command == "heal" || slices.Contains(args, "thaw") {
		t.mending = time.Now()
	}
	t.ts.Check(run[command](args))
}

func (t *trouble) pick(role string, except ...string) string {
	nodes := slices.DeleteFunc(t.nodes(), func(node string) bool { return slices.Contains(except, node) || t.processes[node].role != role })
	t.need(len(nodes) > 0, "a fault needs a node in its role")
	return nodes[t.random.IntN(len(nodes))]
}

func (t *trouble) freeze(node string, meanwhile func()) {
	t.load.frozen.Store(node)
	t.do("signal", node, "freeze")
	meanwhile()
	t.do("signal", node, "thaw")
	t.load.frozen.Store("")
}

// briefly may end on either side of a recorder's wait, and of a lease.
func (t *trouble) briefly() { pause(t.ctx, t.random, pastLease) }

func (t *trouble) restart(node string) {
	t.mending = time.Now()
	note(&t.load.history, &t.load.history.restarts, restart{node, t.load.history.now()})
	t.ts.Check(t.serve(append([]string{node}, t.processes[node].cmd.Args[2:]...), true)) // with the flags that it had
}

// outlast waits until the others have given the node up, and have confirmed invalidations since.
func (t *trouble) outlast(node string) {
	for _, other := range t.nodes() {
		if other != node {
			t.ts.Check(poll(func() error { return t.cmdMember([]string{other, node, "failed,absent"}) }))
		}
	}
	t.awaitConfirmed(15)
}

// awaitConfirmed waits for at least so many more invalidations to get a 200. Its patience is for each few.
func (t *trouble) awaitConfirmed(count int) {
	for h := &t.load.history; count > 0; count -= editors {
		want := h.answered(http.StatusOK) + editors
		t.ts.Check(poll(func() error {
			if h.answered(http.StatusOK) < want {
				return errors.New("no more invalidations are confirmed")
			}
			return nil
		}))
	}
}

// awaitRecovery waits until each node sees every other, and all have applied the same invalidations.
func (t *trouble) awaitRecovery() {
	t.ts.Check(poll(t.settled))
	t.ts.Check(poll(t.united))
	t.load.editing.Lock()
	defer t.load.editing.Unlock()
	t.ts.Check(poll(t.agreed))
}
