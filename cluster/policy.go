package cluster

import (
	"context"
	"fmt"
	"sync/atomic"
)

// Digest identifies a policy.
type Digest uint64

func (d Digest) String() string { return fmt.Sprintf("%016x", uint64(d)) }

// Digests are what a node tells the others about its policy.
type Digests struct {
	// Policy covers all that decides what is cached, and how. It leaves out what may differ
	// in a healthy cluster: paths, tokens, trusted proxies, and how --origin is reached.
	Policy Digest
	// Program covers the VCL alone, with its includes. It is 0 if there is none.
	Program uint64
}

// policy is what the node gossips about its policy.
type policy struct {
	digests atomic.Pointer[Digests]
	// unannounced is set while an announcement waits its turn. It will carry whatever is latest.
	unannounced atomic.Bool
}

// SetPolicy tells the others what this node runs. The first call comes before Start.
func (c *Cluster) SetPolicy(d Digests) {
	p := &c.policy
	if old := p.digests.Swap(&d); old == nil || *old == d || p.unannounced.Swap(true) {
		return
	}
	c.spawn(func(context.Context) {
		c.announcing.Lock()
		defer c.announcing.Unlock()
		p.unannounced.Store(false)
		_ = c.list.UpdateNode(announceTimeout) // after a timeout, gossip still spreads the change
	})
}

func (p *policy) current() Digests {
	if d := p.digests.Load(); d != nil {
		return *d
	}
	return Digests{}
}

// EdgeRuns reports whether, by gossip, any live edge runs the program.
func (c *Cluster) EdgeRuns(program uint64) bool {
	for _, r := range c.table.snapshot() {
		if r.lost.IsZero() && r.meta.Edge && r.meta.Program == program {
			return true
		}
	}
	return false
}
