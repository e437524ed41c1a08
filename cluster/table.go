package cluster

import (
	"maps"
	"net/netip"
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

func (t *table) init() {
	t.changed, t.records = make(chan struct{}, 1), map[string]record{}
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
	for {
		var lost int
		var oldest string
		for name, r := range t.records {
			if !r.lost.IsZero() {
				if lost++; lost == 1 || r.lost.Before(t.records[oldest].lost) {
					oldest = name
				}
			}
		}
		if lost == 0 || lost <= maxLost && time.Since(t.records[oldest].lost) < lostFor {
			return
		}
		delete(t.records, oldest)
		pause.Wake(t.changed)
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
