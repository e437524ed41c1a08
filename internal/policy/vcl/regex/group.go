package regex

import (
	"regexp"
	"strconv"
	"strings"
)

var (
	groupName = regexp.MustCompile(`^[A-Za-z_]\w{0,31}$`)
	recursion = regexp.MustCompile(`^\?(R|&|P>|[-+]?[0-9])`)
	verb      = regexp.MustCompile(`^\*[A-Za-z:]`)
)

// group parses what follows an opening parenthesis.
func (p *parser) group() *node {
	if look := p.lookAround(); look != nil {
		return look
	}
	switch {
	case verb.MatchString(p.rest):
		p.fail("verbs and options in (*...) are not supported")
	case recursion.MatchString(p.rest):
		p.fail("recursion and calls of groups are not supported")
	case p.take("?|"):
		p.fail("(?|...) is not supported")
	case p.take("?C"):
		p.fail("callouts are not supported")
	case p.take("?>"):
		return wrap(opAtomic, alternate(p.body(p.flags)...))
	case p.take("?("):
		return p.condition()
	case p.take("?P="):
		return p.reference(p.name(")"))
	case p.take("?<"), p.take("?P<"):
		return p.capture(p.name(">"))
	case p.take("?'"):
		return p.capture(p.name("'"))
	case p.take("?"):
		return p.options()
	case p.flags.noCapture:
		return alternate(p.body(p.flags)...)
	}
	return p.capture("")
}

// body parses a group's branches under the flags, and its closing parenthesis.
func (p *parser) body(inner flags) []*node {
	if p.nesting++; p.nesting > maxNesting {
		p.fail("groups are nested over %d deep", maxNesting)
	}
	outer := p.flags
	p.flags = inner
	branches := p.branches()
	if !p.take(")") {
		p.fail("missing )")
	}
	p.flags = outer
	p.nesting--
	return branches
}

func (p *parser) name(end string) string {
	name := p.until(end)
	if !groupName.MatchString(name) {
		p.fail("%.40q is not a name for a group", name)
	}
	return name
}

func (p *parser) capture(name string) *node {
	if p.groups++; name != "" {
		if p.names[name] != 0 {
			p.fail("two groups are named %s", name)
		}
		p.names[name] = p.groups
	}
	return wrap(opCapture, alternate(p.body(p.flags)...))
}

// lookAround returns nil if the group is of another kind.
func (p *parser) lookAround() *node {
	for _, look := range []string{"=", "!", "<=", "<!"} {
		if !p.take("?" + look) {
			continue
		}
		branches := p.body(p.flags)
		for _, branch := range branches {
			if look[0] == '<' && branch.shortest != branch.longest {
				p.fail("each branch of a look-behind must have a fixed length")
			}
		}
		return &node{op: opLook, look: look, subs: branches}
	}
	return nil
}

func (p *parser) condition() *node {
	n, look := &node{op: opCondition}, p.lookAround()
	if look == nil {
		group := strings.Trim(p.until(")"), "<>'")
		if group == "R" || group == "DEFINE" {
			p.fail("the condition %s is not supported", group)
		}
		p.refer(n, group)
	}
	branches := p.body(p.flags)
	if len(branches) > 2 {
		p.fail("a conditional group has more than two branches")
	}
	either := alternate(append(branches, concat())[:2]...)
	n.subs, n.shortest, n.longest = either.subs, either.shortest, either.longest
	if look != nil {
		n.subs = append(n.subs, look)
	}
	return n
}

// options parses (?flags) and (?flags:...).
func (p *parser) options() *node {
	f, on := p.flags, true
	reset := p.take("^")
	if reset {
		f = flags{ungreedy: f.ungreedy}
	}
	for {
		switch c := p.next("missing )"); {
		case c == ')':
			p.flags = f
			return nil
		case c == ':':
			return alternate(p.body(f)...)
		case c == '-' && on && !reset:
			on = false
		case c == 'i':
			f.fold = on
		case c == 'm':
			f.multiline = on
		case c == 'n':
			f.noCapture = on
		case c == 's':
			f.dotAll = on
		case c == 'x':
			f.extended, f.extendedMore = on, p.take("x") && on
		case c == 'U':
			f.ungreedy = on
		default:
			p.fail("the flag %q is not supported", c)
		}
	}
}

// reference is a use of a group, which may come later in the pattern.
type reference struct {
	node  *node
	group string
	rest  string // the parser's, for an error
}

func (p *parser) reference(group string) *node {
	n := &node{op: opReference, fold: p.flags.fold, longest: unbounded}
	p.refer(n, group)
	return n
}

// refer ties a node to a group given by name, by number, or by a signed distance from here.
func (p *parser) refer(n *node, group string) {
	number, err := strconv.Atoi(group)
	switch {
	case err != nil || number == 0:
	case number < 0:
		n.group = p.groups + 1 + number
	case group[0] == '+':
		n.group = p.groups + number
	default:
		n.group = number
	}
	p.references = append(p.references, reference{n, group, p.rest})
}

func (p *parser) resolve() {
	for _, r := range p.references {
		if r.node.group == 0 {
			r.node.group = p.names[r.group]
		}
		if r.node.group < 1 || r.node.group > p.groups {
			p.rest = r.rest
			p.fail("there is no group %.40s", r.group)
		}
	}
}
