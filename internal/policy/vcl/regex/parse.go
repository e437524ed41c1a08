package regex

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// These are PCRE2's limits, except that its 64 KiB apply to the compiled pattern and ours to the text.
const (
	maxPattern = 64 << 10
	maxCount   = 65535
	maxNesting = 250
)

// Error says why a pattern is refused.
type Error struct {
	Problem string
	// Offset is the byte of the pattern at which the problem shows.
	Offset int
}

func (e *Error) Error() string { return fmt.Sprintf("%s, at offset %d", e.Problem, e.Offset) }

// flags are the options that (?...) sets.
type flags struct {
	fold, multiline, dotAll, extended, extendedMore, ungreedy, noCapture bool
}

// parser is a recursive descent parser. It reports a problem by panicking with an *Error.
type parser struct {
	pattern, rest string
	flags         flags
	quoting       bool // between \Q and \E
	nesting       int

	groups     int
	names      map[string]int
	references []reference
}

func parse(pattern string) (tree *node, err error) {
	defer func() {
		switch problem := recover().(type) {
		case nil:
		case *Error:
			tree, err = nil, problem
		default:
			panic(problem)
		}
	}()
	p := &parser{pattern: pattern, rest: pattern, names: map[string]int{}}
	if len(pattern) > maxPattern {
		p.fail("the pattern is longer than %d bytes", maxPattern)
	}
	tree = alternate(p.branches()...)
	if p.rest != "" {
		p.fail("unmatched )")
	}
	p.resolve()
	return tree, nil
}

func (p *parser) fail(format string, args ...any) {
	panic(&Error{Problem: fmt.Sprintf(format, args...), Offset: len(p.pattern) - len(p.rest)})
}

func (p *parser) take(prefix string) (ok bool) {
	p.rest, ok = strings.CutPrefix(p.rest, prefix)
	return ok
}

// next takes a byte. If there is none, it fails with the problem.
func (p *parser) next(problem string) (c byte) {
	if p.rest == "" {
		p.fail("%s", problem)
	}
	c, p.rest = p.rest[0], p.rest[1:]
	return c
}

// until takes the text up to end, and end.
func (p *parser) until(end string) string {
	text, rest, ok := strings.Cut(p.rest, end)
	if !ok {
		p.fail("missing %s", end)
	}
	p.rest = rest
	return text
}

// quote takes a \Q or \E.
func (p *parser) quote() bool {
	switch {
	case p.take(`\E`):
		p.quoting = false
	case !p.quoting && p.take(`\Q`):
		p.quoting = true
	default:
		return false
	}
	return true
}

// skip passes over comments, quoting marks and, under (?x), white space.
func (p *parser) skip() {
	for p.rest != "" {
		switch {
		case p.quote():
		case p.quoting:
			return
		case p.take("(?#"):
			p.until(")")
		case p.flags.extended && p.take("#"):
			_, p.rest, _ = strings.Cut(p.rest, "\n")
		case p.flags.extended && strings.IndexByte(" \t\n\v\f\r\x85", p.rest[0]) >= 0:
			p.rest = p.rest[1:]
		default:
			return
		}
	}
}

// branches parses up to a closing parenthesis or the end.
func (p *parser) branches() (branches []*node) {
	var items []*node
	for {
		p.skip()
		switch {
		case p.rest == "" || !p.quoting && p.rest[0] == ')':
			return append(branches, concat(items...))
		case !p.quoting && p.take("|"):
			branches, items = append(branches, concat(items...)), nil
		default:
			if item := p.atom(); item != nil {
				items = append(items, p.quantified(item))
			}
		}
	}
}

// atom returns nil for a change of flags.
func (p *parser) atom() *node {
	if _, _, ok := p.quantifier(); ok {
		p.fail("a quantifier has nothing to repeat")
	}
	c := p.next("the pattern ends early")
	switch {
	case p.quoting:
	case c == '(':
		return p.group()
	case c == '[':
		return p.class()
	case c == '\\':
		return p.escape()
	case c == '.' && p.flags.dotAll:
		return setNode(anyByte)
	case c == '.':
		return setNode(notNewline)
	case c == '^' && p.flags.multiline:
		return &node{op: opLineStart}
	case c == '^':
		return &node{op: opStart}
	case c == '$' && p.flags.multiline:
		return &node{op: opLineEnd}
	case c == '$':
		return &node{op: opEnd}
	}
	return p.literal(c)
}

func (p *parser) literal(c byte) *node {
	var set byteSet
	if set.add(c, c); p.flags.fold {
		set.fold()
	}
	return setNode(set)
}

func (p *parser) quantified(item *node) *node {
	if _, isAssertion := assertions[item.op]; isAssertion {
		return item
	}
	p.skip()
	least, most, ok := p.quantifier()
	if !ok {
		return item
	}
	if p.skip(); !p.quoting && p.take("+") {
		return wrap(opAtomic, repeat(item, least, most, false))
	}
	return repeat(item, least, most, (!p.quoting && p.take("?")) != p.flags.ungreedy)
}

// counts is the only form in which a brace is not literal.
var counts = regexp.MustCompile(`^\{([0-9]+)(,([0-9]*))?\}`)

func (p *parser) quantifier() (least, most int, ok bool) {
	switch {
	case p.quoting:
		return 0, 0, false
	case p.take("*"):
		return 0, unbounded, true
	case p.take("+"):
		return 1, unbounded, true
	case p.take("?"):
		return 0, 1, true
	}
	m := counts.FindStringSubmatch(p.rest)
	if m == nil {
		return 0, 0, false
	}
	switch least = p.count(m[1]); m[2] {
	case "":
		most = least
	case ",":
		most = unbounded
	default:
		most = p.count(m[3])
	}
	if most < least {
		p.fail("the counts in %s are out of order", m[0])
	}
	return least, most, p.take(m[0])
}

func (p *parser) count(digits string) int {
	n, err := strconv.Atoi(digits)
	if err != nil || n > maxCount {
		p.fail("a count is over %d", maxCount)
	}
	return n
}
