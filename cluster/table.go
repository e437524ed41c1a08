package cluster

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/coldframe-cache/coldframe/internal/pause"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// A lost member is remembered, and looked for, for the time lostFor,
// or until maxLost others have been lost since.
const (
	lostFor = time.Hour
	maxLost = 256
)

// record is what gossip last said about a member.
type record struct {
	meta        *pb.Member
	gossip, rpc netip.AddrPort
	// lost is when it failed or left, and zero while it is there.
	lost time.Time
}

func (r *record) role() Role {
	switch {
	case r.meta.Edge && r.meta.Shield:
		return RoleBoth
	case r.meta.Shield:
		return RoleShield
	}
	return RoleEdge
}

// state is a member's, as /v1/cluster shows it.
type state string

const (
	joining  state = "joining"
	alive    state = "alive"
	draining state = "draining"
	left     state = "left"
	failed   state = "failed"
)

func (r *record) state() state {
	switch lost := !r.lost.IsZero(); {
	case lost && r.meta.State == pb.State_STATE_DRAINING:
		return left
	case lost:
		return failed
	case r.meta.State == pb.State_STATE_DRAINING:
		return draining
	case r.meta.State == pb.State_STATE_ALIVE:
		return alive
	}
	return joining
}

// table is our own list of members, kept from gossip's events: memberlist's
// cannot be read from an event, and its metadata not without a race.
type table struct {
	// changed wakes whoever makes views of the table.
	changed chan struct{}

	mu      sync.Mutex
	records map[string]record
}

func (t *table) update(name string, r record) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.records[name] = r
	pause.Wake(t.changed)
}

func (t *table) lose(name string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if r, known := t.records[name]; known && r.lost.IsZero() {
		r.lost = time.Now()
		t.records[name] = r
		pause.Wake(t.changed)
	}
}

// forget drops the lost members that are past the bounds.
func (t *table) forget() {
	t.mu.Lock()
	defer t.mu.Unlock()
	lost := slices.DeleteFunc(slices.Collect(maps.Keys(t.records)), func(name string) bool { return t.records[name].lost.IsZero() })
	slices.SortFunc(lost, func(a, b string) int { return t.records[b].lost.Compare(t.records[a].lost) })
	for lostSince, name := range lost {
		if lostSince >= maxLost || time.Since(t.records[name].lost) >= lostFor {
			delete(t.records, name)
			pause.Wake(t.changed)
		}
	}
}

func (t *table) snapshot() map[string]record {
	t.mu.Lock()
	defer t.mu.Unlock()
	return maps.Clone(t.records)
}

// live returns the members that are not lost, this node among them.
func (t *table) live() map[string]record {
	records := t.snapshot()
	maps.DeleteFunc(records, func(_ string, r record) bool { return !r.lost.IsZero() })
	return records
}

// addresses returns the gossip addresses of the live members, and the lost members in random order.
// A lost member's address may be live again, under another name.
func (t *table) addresses() (live map[netip.AddrPort]bool, lost []record) {
	live = map[netip.AddrPort]bool{}
	for _, r := range t.snapshot() {
		if r.lost.IsZero() {
			live[r.gossip] = true
		} else {
			lost = append(lost, r)
		}
	}
	rand.Shuffle(len(lost), func(a, b int) { lost[a], lost[b] = lost[b], lost[a] })
	return live, lost
}
