package vmod

import (
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/backend"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/program"
)

// initOrFini is where a director may be changed. Every node runs these, while a change made in a request would reach one node only.
var initOrFini = program.In(program.Init, program.Fini)

func directors() *program.Module {
	add := func(signature string, weight func(*call) func(*task) float64) program.Func {
		return program.Func{Signature: signature, Doc: "Adds a backend, which may be a director.", Scope: initOrFini, Bind: func(c *call) any {
			self, be, weight := program.Self[*backend.Director](c), c.Backend("be"), weight(c)
			return func(t *task) { t.FailOn(self(t).Add(be(t), weight(t))) }
		}}
	}
	given := func(c *call) func(*task) float64 { return c.Real("weight") }
	addPlain := add("VOID add_backend(BACKEND be)", func(*call) func(*task) float64 { return func(*task) float64 { return 1 } })
	remove := program.Func{Signature: "VOID remove_backend(BACKEND be)", Doc: "Removes one.", Scope: initOrFini, Bind: func(c *call) any {
		self, be := program.Self[*backend.Director](c), c.Backend("be")
		return func(t *task) { t.FailOn(self(t).Remove(be(t))) }
	}}
	itself := program.Func{Signature: "BACKEND backend()", Doc: "The director, which chooses when the shield fetches.", Bind: func(c *call) any {
		return program.Self[backend.Backend](c)
	}}
	inOrder := func(order backend.Order) func(*call) func(*task) any {
		return func(c *call) func(*task) any {
			return func(t *task) any { return t.Backends().NewDirector(c.Object, order) }
		}
	}

	return &program.Module{
		Name: "directors", Doc: "Chooses among healthy backends.",
		Unsupported: map[string]string{"shard_param": "give the arguments to the shard director's .backend() instead"},
		Funcs: []program.Func{{
			Signature: "BACKEND lookup(STRING name)",
			Doc:       "The backend or director with the name, or none.",
			Scope:     initOrFini,
			Bind: func(c *call) any {
				name := c.String("name")
				return func(t *task) backend.Backend { return t.Backends().Find(name(t)) }
			},
		}},
		Classes: []program.Class{{
			Signature: "round_robin()",
			Doc:       "Takes them in turn. Each shield has its own turn.",
			New:       inOrder(backend.RoundRobin),
			Methods:   []program.Func{addPlain, remove, itself},
		}, {
			Signature: "fallback(BOOL sticky = false)",
			Doc:       "Takes the first. If sticky, it stays with one until that is sick.",
			New: func(c *call) func(*task) any {
				sticky := c.Bool("sticky")
				return func(t *task) any {
					if sticky(t) {
						return t.Backends().NewDirector(c.Object, backend.Sticky)
					}
					return t.Backends().NewDirector(c.Object, backend.Fallback)
				}
			},
			Methods: []program.Func{addPlain, remove, itself},
		}, {
			Signature: "random()",
			Doc:       "Draws by weight.",
			New:       inOrder(backend.Weighted),
			Methods:   []program.Func{add("VOID add_backend(BACKEND be, REAL weight)", given), remove, itself},
		}, {
			Signature: "hash()",
			Doc:       "Chooses by a string and by weight.",
			New:       inOrder(backend.Weighted),
			Methods: []program.Func{add("VOID add_backend(BACKEND be, REAL weight = 1.0)", given), remove, {
				Signature: "BACKEND backend(STRING key)",
				Doc:       "The backend for the string, or none.",
				Bind: func(c *call) any {
					self, key := program.Self[*backend.Director](c), c.String("key")
					return func(t *task) backend.Backend { return self(t).ByKey(backend.Key(key(t))) }
				},
			}},
		}, shard},
	}
}
