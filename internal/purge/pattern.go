package purge

import (
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"strings"
	"unicode/utf8"
)

const (
	// maxProgram lets through any pattern of 16 KiB that counted repeats do not blow up.
	maxProgram = 20_000
	// maxAlternatives lets through 16 KiB of the shortest tags, each between four pairs of separators.
	maxAlternatives = 32 << 10
	// maxUnicode bounds what countUnicode finds in one ban.
	maxUnicode = 16

	// No field or target has these bytes, so they can stand for ^ and $.
	startMark, endMark = "\x00", "\x01"
)

// pattern is a regular expression in the fastest of three forms. Shops ban
// hundreds of tags in one alternation, which as a regexp takes most of a second a copy.
type pattern struct {
	// members is set if it matches only whole members of a list.
	members map[member]bool
	// literals is set if it matches a few strings.
	literals []literal
	// Otherwise it is left to regexp, whose time is linear in the input.
	regexp *regexp.Regexp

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
	size := programSize(tree)
	if size > maxProgram {
		return nil, errors.New("the pattern's counted repeats make it too large")
	}
	compiled, err := regexp.Compile(source)
	if err != nil {
		return nil, patternError(err)
	}
	return &pattern{regexp: compiled, size: 512 + 128*size}, nil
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

// budget is how many bytes an expansion may still make. Those on the way to its result count, so it bounds time too.
type budget int

func (b *budget) spend(bytes int) bool {
	*b -= budget(bytes)
	return *b >= 0
}

// expand returns every string that the tree matches, with marks for its anchors, if they are few enough.
func (b *budget) expand(tree *syntax.Regexp) (all []string, ok bool) {
	// Invalid UTF-8 in the input matches U+FFFD, and the marks would be misread.
	plain := func(r rune) bool { return r > rune(endMark[0]) && r != utf8.RuneError && utf8.ValidRune(r) }
	switch tree.Op {
	case syntax.OpEmptyMatch:
		return []string{""}, true
	case syntax.OpBeginText:
		return []string{startMark}, true
	case syntax.OpEndText:
		return []string{endMark}, true
	case syntax.OpLiteral:
		text := string(tree.Rune)
		return []string{text}, tree.Flags&syntax.FoldCase == 0 && !strings.ContainsFunc(text, func(r rune) bool { return !plain(r) })
	case syntax.OpCharClass:
		for i := 0; i < len(tree.Rune); i += 2 {
			for r := tree.Rune[i]; r <= tree.Rune[i+1]; r++ {
				if all = append(all, string(r)); !plain(r) || len(all) > 64 {
					return nil, false
				}
			}
		}
		return all, true
	case syntax.OpQuest:
		all, ok = b.expand(tree.Sub[0])
		return append(all, ""), ok
	case syntax.OpAlternate:
		for _, sub := range tree.Sub {
			some, ok := b.expand(sub)
			if !ok || !b.spend(len(some)) {
				return nil, false
			}
			all = append(all, some...)
		}
		return all, true
	case syntax.OpConcat, syntax.OpCapture:
		all = []string{""}
		for _, sub := range tree.Sub {
			tails, ok := b.expand(sub)
			// Each string of the product is a head, a tail and one byte.
			if !ok || !b.spend(sizeOf(all)*len(tails)+(sizeOf(tails)-len(tails))*len(all)) {
				return nil, false
			}
			all = product(all, tails)
		}
		return all, true
	default:
		return nil, false
	}
}

func sizeOf(texts []string) (size int) {
	for _, text := range texts {
		size += len(text) + 1
	}
	return size
}

func product(heads, tails []string) []string {
	all := make([]string, 0, len(heads)*len(tails))
	for _, head := range heads {
		for _, tail := range tails {
			all = append(all, head+tail)
		}
	}
	return all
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
	return m, (m.before == startMark[0] || isSeparator(m.before)) && (m.after == endMark[0] || isSeparator(m.after)) &&
		!strings.ContainsFunc(m.text, func(r rune) bool { return r < utf8.RuneSelf && isSeparator(byte(r)) })
}

func (p *pattern) matches(s string) bool {
	if p.regexp != nil {
		return p.regexp.MatchString(s)
	}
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
	for _, l := range p.literals {
		if l.matches(s) {
			return true
		}
	}
	return false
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
