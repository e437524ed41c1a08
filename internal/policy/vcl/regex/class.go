package regex

import "strings"

// class parses what follows an opening bracket.
func (p *parser) class() *node {
	word := []*node{setNode(posixSets["word"])}
	switch {
	case p.take("[:<:]]"):
		return concat(&node{op: opBoundary}, &node{op: opLook, look: "=", subs: word})
	case p.take("[:>:]]"):
		return concat(&node{op: opBoundary}, &node{op: opLook, look: "<=", subs: word})
	case posixLength(p.rest) > 0:
		p.fail("a POSIX class needs a second pair of brackets, as in [[:digit:]]")
	}
	p.skipInClass()
	invert := !p.quoting && p.take("^")

	// Case does not apply to \p{Lu} and its like, so they are gathered apart.
	var bytes, sets byteSet
	for first := true; ; first = false {
		if p.skipInClass(); !first && !p.quoting && p.take("]") {
			break
		}
		if set, ok := p.classSet(); ok {
			if sets.merge(set); len(p.rest) > 1 && p.rest[0] == '-' && p.rest[1] != ']' {
				p.fail(`a range cannot begin with a class: write the hyphen as \-`)
			}
		} else {
			bytes.add(p.classRange())
		}
	}
	if p.flags.fold {
		bytes.fold()
	}
	if bytes.merge(sets); invert {
		bytes.invert()
	}
	return setNode(bytes)
}

func (p *parser) skipInClass() {
	for {
		if !p.quote() && (p.quoting || !p.flags.extendedMore || p.digits(" \t", 1) == "") {
			return
		}
	}
}

// classSet takes a member that is a class of its own.
func (p *parser) classSet() (set byteSet, ok bool) {
	before := p.rest
	switch {
	case p.quoting:
	case p.take(`\`):
		set, ok = p.escapedSet(p.next("missing ]"))
	case p.take("[") && posixLength(p.rest) > 0:
		return p.posix(), true
	}
	if !ok {
		p.rest = before
	}
	return set, ok
}

func (p *parser) classRange() (first, last byte) {
	first = p.classByte()
	if p.skipInClass(); p.quoting {
		return first, first
	}
	before := p.rest
	if !p.take("-") {
		return first, first
	}
	if p.skipInClass(); !p.quoting && strings.HasPrefix(p.rest, "]") {
		p.rest = before
		return first, first
	}
	if _, ok := p.classSet(); ok {
		p.fail(`a range cannot end with a class: write the hyphen as \-`)
	}
	if last = p.classByte(); last < first {
		p.fail("the range from %q to %q is out of order", first, last)
	}
	return first, last
}

func (p *parser) classByte() byte {
	c := p.next("missing ]")
	if c != '\\' || p.quoting {
		return c
	}
	if c = p.next("missing ]"); c == 'g' {
		return c
	}
	return p.escapedByte(c)
}

// posixLength returns the length of a leading ":name:]", ".name.]" or "=name=]", or 0.
func posixLength(s string) int {
	if leading(s, ":.=", 1) == "" {
		return 0
	}
	for i := 1; i+1 < len(s); i++ {
		switch c, next := s[i], s[i+1]; {
		case c == '\\' && (next == ']' || next == '\\'):
			i++
		case c == ']' || c == '[' && next == s[0]:
			return 0
		case c == s[0] && next == ']':
			return i + 2
		}
	}
	return 0
}

func (p *parser) posix() byteSet {
	text := p.rest[:posixLength(p.rest)]
	name, invert := strings.CutPrefix(text[1:len(text)-2], "^")
	set, ok := posixSets[name]
	if !ok || text[0] != ':' {
		p.fail("[%.40s is not a POSIX class", text)
	}
	if p.take(text); p.flags.fold {
		set.fold()
	}
	if invert {
		set.invert()
	}
	return set
}
