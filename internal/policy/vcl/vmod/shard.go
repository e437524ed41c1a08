package vmod

import (
	"math"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/policy/vcl/backend"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/program"
)

const noRampup = "a backend gets its whole share as soon as it is healthy"

var shard = program.Class{
	Signature: "shard()",
	Doc:       "Hashes consistently, so that a change of backends moves few keys.",
	New: func(c *call) func(*task) any {
		return func(t *task) any { return t.Backends().NewShard(c.Object) }
	},
	Unsupported: map[string]string{
		"set_warmup": noRampup, "set_rampup": noRampup, "debug": "remove the call",
		"associate": "give the arguments to .backend() instead",
	},
	Methods: []program.Func{{
		Signature: "BOOL add_backend(BACKEND backend, [STRING ident], [DURATION rampup], REAL weight = 1.0)",
		Doc:       "Adds a backend, under the ident or else its name. rampup is refused.",
		Scope:     initOrFini,
		Bind: func(c *call) any {
			refuseArg(c, "rampup", noRampup)
			self, be, ident, weight := program.Self[*backend.Shard](c), c.Backend("backend"), c.String("ident"), c.Real("weight")
			return func(t *task) bool {
				t.FailOn(self(t).Add(be(t), strings.Clone(ident(t)), weight(t)))
				return true
			}
		},
	}, {
		Signature: "BOOL remove_backend([BACKEND backend], [STRING ident])",
		Doc:       "Removes the entry with the ident, or else all of the backend's.",
		Scope:     initOrFini,
		Bind: func(c *call) any {
			if !c.Has("backend") && !c.Has("ident") {
				c.Refuse("", "remove_backend needs a backend or an ident")
			}
			self, be, ident := program.Self[*backend.Shard](c), c.Backend("backend"), c.String("ident")
			return func(t *task) bool { t.FailOn(self(t).Remove(be(t), ident(t))); return true }
		},
	}, {
		Signature: "BOOL clear()",
		Doc:       "Removes them all.",
		Scope:     initOrFini,
		Bind: func(c *call) any {
			self := program.Self[*backend.Shard](c)
			return func(t *task) bool { self(t).Clear(); return true }
		},
	}, {
		Signature: "BOOL reconfigure(INT replicas = 67)",
		Doc:       "Sets how many points a backend has on the circle.",
		Scope:     initOrFini,
		Bind: func(c *call) any {
			self, replicas := program.Self[*backend.Shard](c), c.Int("replicas")
			return func(t *task) bool {
				n := replicas(t)
				if n > 0 {
					t.FailOn(self(t).Reconfigure(int(min(n, math.MaxInt32))))
				}
				return n > 0
			}
		},
	}, {
		Signature: "INT key(STRING s)",
		Doc:       "A key for by = KEY.",
		Bind: func(c *call) any {
			s := c.String("s")
			return func(t *task) int64 { return int64(backend.Key(s(t))) }
		},
	}, {
		Signature: "BACKEND backend(ENUM {HASH, URL, KEY, BLOB} by = HASH, [INT key], [BLOB key_blob], INT alt = 0, [REAL warmup], [BOOL rampup], " +
			"ENUM {CHOSEN, IGNORE, ALL} healthy = CHOSEN, [BLOB param], ENUM {NOW, LAZY} resolve = NOW)",
		Doc:  "The backend for a key, or none. On the client side HASH means URL, unless the choice is LAZY. warmup and param are refused.",
		Bind: bindShardBackend,
	}},
}

func bindShardBackend(c *call) any {
	refuseArg(c, "warmup", noRampup)
	refuseArg(c, "param", "give the arguments themselves")
	self, key, alt := program.Self[*backend.Shard](c), shardKey(c), c.Int("alt")
	choice := backend.Choice{
		By:      map[string]backend.By{"HASH": backend.ByHash, "URL": backend.ByURL, "KEY": backend.ByKey, "BLOB": backend.ByKey}[c.Enum("by")],
		Healthy: map[string]backend.HealthMode{"CHOSEN": backend.Chosen, "IGNORE": backend.Ignore, "ALL": backend.All}[c.Enum("healthy")],
	}
	lazy, stated := c.Enum("resolve") == "LAZY", c.Has("resolve")

	return func(t *task) backend.Backend {
		choice, n := choice, alt(t)
		if n < 0 {
			t.Fail("alt is %d, and cannot be negative", n)
		}
		choice.Key, choice.Alt = key(t), int(min(n, math.MaxInt32))
		switch sub := t.Sub(); {
		case lazy || initOrFini.Has(sub) && !stated:
			return self(t).Lazy(choice)
		case initOrFini.Has(sub):
			t.Fail("resolve = NOW needs a request")
		case program.BackendSide.Has(sub):
			return self(t).Choose(choice, backend.Request{URL: t.Bereq.URL, Hash: t.Hash})
		}
		return self(t).Choose(choice, backend.Request{URL: t.Req.URL})
	}
}

// shardKey returns the key that the call gives, or 0.
func shardKey(c *call) func(*task) uint32 {
	by := c.Enum("by")
	if c.Has("key") != (by == "KEY") || c.Has("key_blob") != (by == "BLOB") {
		c.Refuse("", "by = KEY goes with the argument key, by = BLOB with key_blob, and the others with neither")
	}
	key, blob := c.Int("key"), c.Blob("key_blob")
	return func(t *task) uint32 {
		n, b := key(t), blob(t)
		for _, c := range b[:min(len(b), 4)] {
			n = n<<8 | int64(c)
		}
		if n < 0 || n > math.MaxUint32 {
			t.Fail("the key %d is not a number of 32 bits", n)
		}
		return uint32(n)
	}
}
