package vmod

import "github.com/coldframe-cache/coldframe/internal/policy/vcl/program"

var purge = &program.Module{
	Name: "purge", Doc: "Invalidates every variant under the request's hash, on the whole cluster.", Scope: program.In(program.Hit, program.Miss),
	Funcs: []program.Func{{
		Signature: "INT hard()",
		Doc:       "Removes the copies, and counts them.",
		Bind: func(*call) any {
			return func(t *task) int64 {
				n, err := t.Host.Purge(t, false, 0, 0, 0)
				t.FailOn(err)
				return int64(n)
			}
		},
	}, {
		Signature: "INT soft(DURATION ttl = 0s, DURATION grace = -1s, DURATION keep = -1s)",
		Doc:       "Gives the copies a new lifetime from now, and counts them. A negative grace or keep is left as it is.",
		Bind: func(c *call) any {
			ttl, grace, keep := c.Duration("ttl"), c.Duration("grace"), c.Duration("keep")
			return func(t *task) int64 {
				n, err := t.Host.Purge(t, true, ttl(t), grace(t), keep(t))
				t.FailOn(err)
				return int64(n)
			}
		},
	}},
}

var xkey = &program.Module{
	Name: "xkey", Doc: "Invalidates by the tags in the xkey header, on the whole cluster.", Scope: program.EitherSide,
	Funcs: []program.Func{
		{Signature: "INT purge(STRING keys)", Doc: "Removes the copies that have any of the tags, and counts them.", Bind: purgeTags(false)},
		{Signature: "INT softpurge(STRING keys)", Doc: "Ends their ttl instead, and leaves grace and keep.", Bind: purgeTags(true)},
	},
}

func purgeTags(soft bool) func(*call) any {
	return func(c *call) any {
		keys := c.String("keys")
		return func(t *task) int64 {
			tags := keys(t)
			if tags == "" {
				return 0
			}
			n, err := t.Host.PurgeTags(t, tags, soft)
			t.FailOn(err)
			return int64(n)
		}
	}
}
