package purge

import (
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"
)

const (
	// maxProgram lets through any pattern of 16 KiB that counted repeats do not blow up.
	maxProgram = 20_000
	// maxAlternatives lets through 16 KiB of the shortest tags, each between four pairs of separators.
	maxAlternatives = 32 << 10
	// maxWork bounds the steps of one match, at some tenths of a second.
	maxWork = 16 << 20
	// maxUnicode bounds what countUnicode finds in one ban.
	maxUnicode = 16

	// No field or target has these bytes, so they can stand for ^ and $.
	startMark, endMark = "\x00", "\x01"
)

// pattern is a regular expression in the fastest forms that it has. Shops ban
// hundreds of tags in one alternation, which as a regexp takes most of a second a copy.
type pattern struct {
	// members is set if it matches only whole members of a list.
	members map[member]bool
	// literals is set if it matches a few strings.
	literals []literal
	// regexp has the rest, or all of it. Its time is steps times the length of the input, at worst.
	regexp *regexp.Regexp
	steps  int
	// needs is what required returns for it.
	needs [][]string

	size int
}

type literal struct {
	text           string
	atStart, atEnd bool
}

// member is a member of a list, and the separators or marks on either side.
type member struct {
	before, after byte
	text          string
}

func compilePattern(source string) (*pattern, error) {
	tree, err := syntax.Parse(source, syntax.Perl)
	if err != nil {
		return nil, patternError(err)
	}
	work := budget(4<<10 + 32*len(source))
	if alternatives, ok := work.expand(trimWildcards(tree)); ok && len(alternatives) <= maxAlternatives {
		if p := fromAlternatives(alternatives); p != nil {
			return p, nil
		}
	}
	// Magento does not escape its tags, and one with a dot must not slow down all the others.
	p, rest := splitAlternation(tree, budget(4<<10+32*len(source)))
	if rest != tree {
		source = rest.String()
	}
	if p.steps = programSize(rest); p.steps > maxProgram {
		return nil, errors.New("the pattern's counted repeats make it too large")
	}
	if p.regexp, err = regexp.Compile(source); err != nil {
		return nil, patternError(err)
	}
	p.needs, p.size = required(rest), p.size+512+128*p.steps
	return p, nil
}

// splitAlternation returns a pattern for the branches that have a fast form, and the tree for the rest.
func splitAlternation(tree *syntax.Regexp, work budget) (fast *pattern, rest *syntax.Regexp) {
	if tree.Op != syntax.OpAlternate {
		return new(pattern), tree
	}
	var alternatives []string
	rest = &syntax.Regexp{Op: syntax.OpAlternate}
	for _, branch := range tree.Sub {
		if some, ok := work.expand(branch); ok {
			alternatives = append(alternatives, some...)
		} else {
			rest.Sub = append(rest.Sub, branch)
		}
	}
	if len(alternatives) > 0 && len(alternatives) <= maxAlternatives && len(rest.Sub) > 0 {
		if fast = fromAlternatives(alternatives); fast != nil {
			return fast, rest
		}
	}
	return new(pattern), tree
}

var (
	foldFlag  = regexp.MustCompile(`\(\?[msU]*i`)
	wideRange = regexp.MustCompile(`-(\\x\{|[^\x00-\x7f])`)
)

// countUnicode counts, erring high, what is dear even to parse: a class such as \pL takes
// kilobytes, and the case of a range is folded rune by rune, which takes milliseconds.
func countUnicode(source string) int {
	n := strings.Count(source, `\p`) + strings.Count(source, `\P`)
	if foldFlag.MatchString(source) {
		n += len(wideRange.FindAllStringIndex(source, maxUnicode+1))
	}
	return n
}

func patternError(err error) error {
	e, ok := errors.AsType[*syntax.Error](err)
	switch {
	case !ok:
		return err
	case strings.HasPrefix(e.Expr, "(?") || e.Code == syntax.ErrInvalidEscape:
		return fmt.Errorf("bad pattern: %s: %.40q (the syntax is RE2's: no look-around and no back-references)", e.Code, e.Expr)
	}
	return fmt.Errorf("bad pattern: %s: %.40q", e.Code, e.Expr)
}

// programSize returns about how many instructions the tree compiles to, without compiling it.
func programSize(tree *syntax.Regexp) int {
	size := 1 + len(tree.Rune)/32 // regexp may copy a class for each repeat
	if tree.Op == syntax.OpLiteral {
		size = len(tree.Rune)
	}
	for _, sub := range tree.Sub {
		size += programSize(sub)
	}
	if tree.Op == syntax.OpRepeat {
		size *= max(tree.Min, tree.Max, 1)
	}
	return min(size, maxProgram+1)
}

// trimWildcards drops a .* from either end, where it says nothing.
func trimWildcards(tree *syntax.Regexp) *syntax.Regexp {
	subs := []*syntax.Regexp{tree}
	if tree.Op == syntax.OpConcat {
		subs = tree.Sub
	}
	wild := func(i int) bool {
		return len(subs) > 0 && subs[i].Op == syntax.OpStar && subs[i].Sub[0].Op == syntax.OpAnyCharNotNL
	}
	if wild(0) {
		subs = subs[1:]
	}
	if wild(len(subs) - 1) {
		subs = subs[:len(subs)-1]
	}
	return &syntax.Regexp{Op: syntax.OpConcat, Sub: subs}
}

// maxLiterals is where trying each in turn stops being faster than regexp, which shares their prefixes.
const maxLiterals = 2048

// fromAlternatives returns nil if they have no fast form.
func fromAlternatives(alternatives []string) *pattern {
	p := &pattern{members: map[member]bool{}, size: sizeOf(alternatives) + 48*len(alternatives)}
	for _, a := range alternatives {
		var l literal
		l.text, l.atStart = strings.CutPrefix(a, startMark)
		if l.text, l.atEnd = strings.CutSuffix(l.text, endMark); strings.ContainsAny(l.text, startMark+endMark) {
			return nil
		}
		p.literals = append(p.literals, l)
		if m, ok := asMember(a); ok && p.members != nil {
			p.members[m] = true
		} else {
			p.members = nil
		}
	}
	switch {
	case len(p.members) > 1:
		p.literals = nil
	case len(p.literals) > maxLiterals:
		return nil
	default:
		p.members = nil
	}
	return p
}

func asMember(a string) (m member, ok bool) {
	if len(a) < 3 {
		return m, false
	}
	m = member{before: a[0], text: a[1 : len(a)-1], after: a[len(a)-1]}
	return m, (m.before == startMark[0] || isSeparator(rune(m.before))) && (m.after == endMark[0] || isSeparator(rune(m.after))) &&
		!strings.ContainsFunc(m.text, isSeparator)
}

// matches reports whether the pattern matches s. Where finding out could hold the node up, it returns inDoubt.
func (p *pattern) matches(s string, inDoubt bool) bool {
	switch {
	case p.matchesFast(s):
		return true
	case p.regexp == nil:
		return false
	case p.steps*len(s) <= maxWork:
		return p.regexp.MatchString(s)
	}
	for _, anyOf := range p.needs {
		if !slices.ContainsFunc(anyOf, func(text string) bool { return strings.Contains(s, text) }) {
			return false
		}
	}
	return inDoubt
}

func (p *pattern) matchesFast(s string) bool {
	if p.members != nil {
		for start, end := range spans(s) {
			m := member{before: startMark[0], text: s[start:end], after: endMark[0]}
			if start > 0 {
				m.before = s[start-1]
			}
			if end < len(s) {
				m.after = s[end]
			}
			if p.members[m] {
				return true
			}
		}
	}
	return slices.ContainsFunc(p.literals, func(l literal) bool { return l.matches(s) })
}

func (l literal) matches(s string) bool {
	switch {
	case l.atStart && l.atEnd:
		return s == l.text
	case l.atStart:
		return strings.HasPrefix(s, l.text)
	case l.atEnd:
		return strings.HasSuffix(s, l.text)
	}
	return strings.Contains(s, l.text)
}
