package node

import (
	"strings"

	"github.com/coldframe-cache/coldframe/internal/origin"
	"github.com/coldframe-cache/coldframe/internal/policy"
	"github.com/coldframe-cache/coldframe/internal/vcl"
)

// rules is a policy for both tiers.
type rules interface {
	policy.Client
	policy.Backend
}

// startPolicy starts the policy of the VCL file if there is one, and else that of the flags.
func (n *Node) startPolicy() (rules, error) {
	c, shield := n.config, n.config.Cluster.Role.Shield()
	if c.VCL == nil {
		var pool policy.Origin
		if shield {
			p := origin.NewPool(c.Origin, n.log)
			n.metrics.WatchOrigins(p.Health)
			n.Cluster.ShareHealth(p.Health, nil)
			pool, n.undo = p, append(n.undo, p.Close)
		}
		return policy.New(c.Policy, pool, n.log), nil
	}

	if len(c.Unused) > 0 {
		n.log.Warn("with --vcl these flags have no effect", "flags", strings.Join(c.Unused, " "))
	}
	p, err := vcl.Start(c.VCL, vcl.Node{
		Name: n.Cluster.Name(), Shield: shield, Origin: c.Origin, Defaults: c.Policy.Rules,
		Cluster: n.Cluster, Budget: n.copies.Budget(), MaxObject: c.MaxObjectSize, Metrics: &n.metrics.VCL, Log: n.log,
	})
	if err != nil {
		return nil, err
	}
	n.undo = append(n.undo, p.Close)
	n.metrics.WatchOrigins(p.Backends().Health)
	n.Cluster.ShareHealth(p.Backends().Health, p.Backends().Learn)
	return p, nil
}
