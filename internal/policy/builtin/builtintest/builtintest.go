// Package builtintest gives the tests of the tiers a real policy.
package builtintest

import (
	"log/slog"

	"github.com/coldframe-cache/coldframe/internal/policy/builtin"
)

// New returns the built-in policy with one route, whose requests go to the origin. That may be nil.
func New(settings builtin.Settings, to builtin.Origin, log *slog.Logger) *builtin.Policy {
	plan, err := builtin.NewPlan(&builtin.Site{Base: &builtin.Route{Settings: settings}})
	if err != nil {
		panic(err) // only for sites that overlap
	}
	return builtin.New(plan, builtin.Node{OriginOf: func(*builtin.Route) builtin.Origin { return to }, Log: log, Mismatch: func() {}})
}
