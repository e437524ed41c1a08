// Package vmod has the modules that a VCL file may import. Where Varnish 7.1 has
// a function, it behaves as there, oddities included.
package vmod

import (
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/program"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/regex"
)

// Short names for the two types that every function uses.
type (
	call = program.Call
	task = program.Task
)

// All returns the modules for one load of a file.
func All() []*program.Module {
	return []*program.Module{std(), directors(), dynamic(), purge(), xkey(), cookie(), headerplus(), stale()}
}

// must fails the task if err is not nil.
func must(t *task, err error) {
	if err != nil {
		t.Fail("%w", err)
	}
}

func matches(t *task, re *regex.Regexp, s string) bool {
	matched, err := re.Match(s)
	must(t, err)
	return matched
}

// refuseAny fails the load if the call gives one of the arguments.
func refuseAny(c *call, reason string, params ...string) {
	for _, param := range params {
		if c.Has(param) {
			c.Refuse(param, "the argument %s is not supported: %s", param, reason)
		}
	}
}
