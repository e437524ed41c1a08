package regex

import (
	"strconv"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
)

const (
	octalDigits   = "01234567"
	decimalDigits = "0123456789"
	hexDigits     = "0123456789abcdefABCDEF"
)

var (
	assertionEscapes = map[byte]op{'A': opStart, 'Z': opEnd, 'z': opVeryEnd, 'b': opBoundary, 'B': opNoBoundary}
	// \b gets here only from a class.
	byteEscapes = map[byte]byte{'a': '\a', 'b': '\b', 'e': 0x1b, 'f': '\f', 'n': '\n', 'r': '\r', 't': '\t'}
)

// escape parses what follows a backslash outside a class.
func (p *parser) escape() *node {
	if digits := leading(p.rest, decimalDigits, maxPattern); digits != "" && digits[0] != '0' {
		// Otherwise it is octal.
		if n, _ := strconv.Atoi(digits); n < 10 || digits[0] >= '8' || n <= p.groups {
			p.take(digits)
			return p.reference(digits)
		}
	}
	c := p.next(`the pattern ends in \`)
	if op, ok := assertionEscapes[c]; ok {
		return &node{op: op}
	}
	if set, ok := p.escapedSet(c); ok {
		return setNode(set)
	}
	switch c {
	case 'C':
		return setNode(anyByte)
	case 'N':
		if strings.HasPrefix(p.rest, "{") && !counts.MatchString(p.rest) {
			p.fail(`\N{...} is not supported`)
		}
		return setNode(notNewline)
	case 'R':
		return wrap(opAtomic, alternate(concat(p.literal('\r'), p.literal('\n')), setNode(escapeSets['v'])))
	case 'g':
		return p.numberedReference()
	case 'k':
		i := strings.IndexByte("<{'", p.next(`\k needs a name`))
		if i < 0 {
			p.fail(`\k needs a name in <>, {} or ''`)
		}
		return p.reference(p.name(">}'"[i : i+1]))
	}
	return p.literal(p.escapedByte(c))
}

func (p *parser) numberedReference() *node {
	if p.take("{") {
		return p.reference(p.until("}"))
	}
	sign := leading(p.rest, "+-", 1)
	number := sign + leading(p.rest[len(sign):], decimalDigits, maxPattern)
	if number == sign {
		p.fail(`\g is supported only as a back-reference`)
	}
	p.take(number)
	return p.reference(number)
}

// escapedSet parses the rest of an escape that begins with c, if that stands for a set.
func (p *parser) escapedSet(c byte) (set byteSet, ok bool) {
	lower := object.Lower(c)
	invert := c != lower
	if lower != 'p' {
		set, ok = escapeSets[lower]
	} else {
		name := string(p.next(`\p needs a category`))
		if name == "{" {
			invert = invert != p.take("^")
			name = p.until("}")
		}
		if set, ok = categorySet(name); !ok {
			p.fail("the property %.40q is not supported: only general categories are", name)
		}
	}
	if invert {
		set.invert()
	}
	return set, ok
}

// escapedByte parses the rest of an escape that begins with c.
func (p *parser) escapedByte(c byte) byte {
	if b, ok := byteEscapes[c]; ok {
		return b
	}
	switch {
	case '0' <= c && c <= '7':
		return p.code(string(c)+p.digits(octalDigits, 2), 8)
	case c == 'o' && p.take("{"):
		return p.code(p.until("}"), 8)
	case c == 'x' && p.take("{"):
		return p.code(p.until("}"), 16)
	case c == 'x':
		return p.code("0"+p.digits(hexDigits, 2), 16)
	case c == 'c':
		if c = p.next(`\c needs a letter`); c < ' ' || c > '~' {
			p.fail(`\c needs a letter`)
		}
		if isLetter(c) {
			return c & 0x1f
		}
		return c ^ 0x40
	case isLetter(c):
		p.fail(`\%c is not supported here`, c)
	}
	return c
}

func (p *parser) code(digits string, base int) byte {
	n, err := strconv.ParseUint(digits, base, 8)
	if err != nil {
		p.fail("%.40q is not the code of a byte: patterns match bytes, not characters", digits)
	}
	return byte(n)
}

func (p *parser) digits(of string, most int) string {
	digits := leading(p.rest, of, most)
	p.take(digits)
	return digits
}

// leading returns the first bytes of s that are in the set, up to most of them.
func leading(s, set string, most int) string {
	s = s[:min(most, len(s))]
	return s[:len(s)-len(strings.TrimLeft(s, set))]
}
