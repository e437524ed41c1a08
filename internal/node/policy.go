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

// startPolicy starts the policy of the VCL file if there is one, and else that of the flags, sites and routes.
func (n *Node) startPolicy() (rules, error) {
	c, shield := n.config, n.config.Cluster.Role.Shield()
	if c.VCL == nil {
		on := policy.Node{Budget: n.copies.Budget(), MaxObject: c.MaxObjectSize, Log: n.log}
		if shield {
			on.NewPool = func(o origin.Config) *origin.Pool { return origin.NewPool(o, n.log) }
		}
		p := policy.NewRouter(c.Plan, on)
		if n.undo = append(n.undo, p.Close); shield {
			n.metrics.WatchOrigins(p.Health)
			n.Cluster.ShareHealth(p.Health, nil)
		}
		return p, nil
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
