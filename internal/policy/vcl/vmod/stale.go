package vmod

import (
	"cmp"
	"time"

	"github.com/coldframe-cache/coldframe/internal/policy/vcl/program"
)

var stale = &program.Module{Name: "stale", Doc: "The expired copy that a fetch is to refresh.", Scope: program.BackendSide, Funcs: []program.Func{{
	Signature: "BOOL exists()",
	Doc:       "Whether the fetch has a stale copy.",
	Bind:      func(*call) any { return func(t *task) bool { return t.Stale != nil } },
}, {
	Signature: "BOOL deliver()",
	Doc:       "Answers the waiters with the stale copy, if there is one. Follow it with return (abandon).",
	Bind:      func(*call) any { return func(t *task) bool { return t.Stale != nil && t.Host.DeliverStale(t) } },
}, {
	Signature: "VOID revive(DURATION ttl, DURATION grace)",
	Doc:       "Gives the stale copy a new ttl and grace, within the lifetime that it had.",
	Bind: func(c *call) any {
		ttl, grace := c.Duration("ttl"), c.Duration("grace")
		return func(t *task) {
			if t.Stale != nil {
				t.Host.Revive(t, ttl(t), grace(t))
			}
		}
	},
}, {
	Signature: "VOID rearm(DURATION ttl, DURATION grace, DURATION keep)",
	Doc:       "Gives it a new lifetime, which may be longer. A negative span is left as it is.",
	Bind: func(c *call) any {
		ttl, grace, keep := c.Duration("ttl"), c.Duration("grace"), c.Duration("keep")
		return func(t *task) {
			if t.Stale != nil {
				t.Host.Rearm(t, ttl(t), grace(t), keep(t))
			}
		}
	},
}, {
	Signature: "INT get_status()",
	Doc:       "Its status, or 0.",
	Bind:      func(*call) any { return func(t *task) int64 { return int64(staleOf(t).Status) } },
}, {
	Signature: "STRING get_header(STRING name, [STRING default])",
	Doc:       "One of its headers, or else the default.",
	Bind: func(c *call) any {
		name, fallback := c.String("name"), c.StringOrUnset("default")
		return func(t *task) (string, bool) {
			if value, found := staleOf(t).Header.Get(name(t)); found {
				return value, true
			}
			return fallback(t)
		}
	},
}, {
	Signature: "DURATION get_ttl(BOOL remaining = true)",
	Doc:       "The time until its ttl ends, negative once that has passed; or else the whole ttl.",
	Bind:      staleDuration(func(s *program.Stale) (whole, left time.Duration) { return s.OriginalTTL, s.Life.TTL }),
}, {
	Signature: "DURATION get_grace(BOOL remaining = false)",
	Doc:       "Its grace, or the time until that ends.",
	Bind:      staleDuration(func(s *program.Stale) (whole, left time.Duration) { return s.Life.Grace, s.Life.TTL + s.Life.Grace }),
}, {
	Signature: "DURATION get_keep(BOOL remaining = false)",
	Doc:       "Its keep, or the time until the copy is gone.",
	Bind: staleDuration(func(s *program.Stale) (whole, left time.Duration) {
		return s.Life.Keep, s.Life.TTL + s.Life.Grace + s.Life.Keep
	}),
}, {
	Signature: "INT get_hits()",
	Doc:       "Its hits, or 0.",
	Bind:      func(*call) any { return func(t *task) int64 { return staleOf(t).Hits } },
}}}

// noStale supplies zero values when there is no stale copy.
var noStale program.Stale

func staleOf(t *task) *program.Stale { return cmp.Or(t.Stale, &noStale) }

func staleDuration(of func(*program.Stale) (whole, left time.Duration)) func(*call) any {
	return func(c *call) any {
		remaining := c.Bool("remaining")
		return func(t *task) time.Duration {
			whole, left := of(staleOf(t))
			if remaining(t) {
				return left
			}
			return whole
		}
	}
}
