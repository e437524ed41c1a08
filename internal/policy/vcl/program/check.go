package program

import (
	"fmt"
	"slices"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/policy/vcl/syntax"
)

// maxSteps bounds the statements that one subroutine can run. VCL has no loops, but sixty
// subroutines that each call the next twice would do as well.
const maxSteps = 10_000_000

// subroutine is all the definitions of one name, in order.
type subroutine struct {
	name   string
	step   Sub
	isStep bool // the cache calls it, as step
	own    bool // the site's file has statements in it
	body   block

	limits []limit
	calls  []callSite

	// measure adds those of the subroutines that it calls.
	steps, depth int
	measured     bool
}

// limit is something in a subroutine that is possible only in a scope.
type limit struct {
	at       syntax.Pos
	scope    Scope
	problem  string
	isReturn bool
}

type callSite struct {
	at  syntax.Pos
	sub *subroutine
}

func (c *compiler) restrict(at syntax.Pos, scope Scope, problem string) {
	if scope != Anywhere {
		c.sub.limits = append(c.sub.limits, limit{at: at, scope: scope, problem: problem})
	}
}

// check applies the rules that need the whole file.
func (c *compiler) check(site *syntax.File) {
	for _, s := range c.declarations {
		if sub, ok := s.thing.(*subroutine); ok {
			sub.measure(nil)
		}
	}
	for step, sub := range c.program.subs {
		if sub.checkScope(Sub(step), nil, map[*subroutine]bool{}) {
			c.program.defined |= In(Sub(step))
		}
	}
	if len(site.Backends) == 0 {
		site.Refuse("the file declares no backend", `add backend default { .host = "127.0.0.1"; .port = "8080"; } or backend default none;`)
	}
	for _, s := range c.declarations {
		if !s.used {
			s.name.Refuse(fmt.Sprintf("the %s %s is never used", s.kind, s.name.Text), "use it or remove it: Varnish refuses this too")
		}
	}
}

// measure refuses recursion, and calls that go too deep or too wide.
func (s *subroutine) measure(callers []string) {
	if s.measured {
		return
	}
	callers = append(callers, s.name)
	for _, call := range s.calls {
		if i := slices.Index(callers, call.sub.name); i >= 0 {
			call.at.Refuse("recursion: "+strings.Join(append(callers[i:], call.sub.name), " calls "),
				"a subroutine cannot call itself, even through others; return (restart) and return (retry) start again")
		}
		if len(callers) <= syntax.MaxDepth {
			call.sub.measure(callers)
		}
		s.steps, s.depth = s.steps+call.sub.steps, max(s.depth, call.sub.depth+1)
		if len(callers)+call.sub.depth > syntax.MaxDepth {
			call.at.Refuse(fmt.Sprintf("calls are nested more than %d deep", syntax.MaxDepth), "call the subroutines one after another")
		}
		if s.steps > maxSteps {
			call.at.Refuse(fmt.Sprintf("%s can run more than %d statements", s.name, maxSteps), "call the subroutines fewer times")
		}
	}
	s.measured = true
}

// checkScope refuses what cannot be done in the step, here or in a subroutine that this one calls.
// It reports whether any of them has statements of the site's.
func (s *subroutine) checkScope(step Sub, callers []string, seen map[*subroutine]bool) (own bool) {
	if seen[s] {
		return false
	}
	seen[s], callers = true, append(callers, s.name)
	for _, l := range s.limits {
		if l.scope.Has(step) {
			continue
		}
		message := l.problem + " in " + strings.Join(callers, ", which calls ")
		if l.isReturn {
			l.at.Refuse(message, step.String()+" may return "+strings.Join(step.Returns(), ", "))
		}
		l.at.Refuse(message, scopeHint(l, step))
	}
	for _, call := range s.calls {
		own = call.sub.checkScope(step, callers, seen) || own
	}
	return own || s.own
}

func scopeHint(l limit, step Sub) string {
	hint := "that is possible only in: " + l.scope.String()
	switch {
	case strings.HasPrefix(l.problem, "req.") && BackendSide.Has(step):
		hint += ". A fetch has bereq instead"
	case strings.HasPrefix(l.problem, "obj.") && answering.Has(step):
		hint += ". The answer is resp"
	}
	return hint
}
