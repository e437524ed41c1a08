package regex

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

type op uint8

const (
	opSet op = iota
	opConcat
	opAlternate
	opRepeat
	opCapture
	opAtomic
	opLook
	opReference
	opCondition // on group, or on the look-around in subs[2]

	opStart
	opEnd // or before a final newline
	opVeryEnd
	opLineStart
	opLineEnd
	opBoundary
	opNoBoundary
)

// unbounded is more than any count, and than the length of any subject.
const unbounded = 1 << 30

// node is a part of a pattern. Flags have been applied already: (?i) and (?s) only change the byte sets.
type node struct {
	op   op
	subs []*node

	set      byteSet // opSet
	min, max int     // opRepeat
	lazy     bool    // opRepeat
	look     string  // opLook: "=", "!", "<=" or "<!"
	group    int     // opReference, opCondition
	fold     bool    // opReference

	// shortest and longest bound the length of a match.
	shortest, longest int
}

func setNode(set byteSet) *node { return &node{op: opSet, set: set, shortest: 1, longest: 1} }

func wrap(op op, sub *node) *node {
	return &node{op: op, subs: []*node{sub}, shortest: sub.shortest, longest: sub.longest}
}

func concat(subs ...*node) *node {
	n := &node{op: opConcat, subs: subs}
	for _, sub := range subs {
		n.shortest, n.longest = min(n.shortest+sub.shortest, unbounded), min(n.longest+sub.longest, unbounded)
	}
	return n
}

func alternate(subs ...*node) *node {
	n := &node{op: opAlternate, subs: subs, shortest: unbounded}
	for _, sub := range subs {
		n.shortest, n.longest = min(n.shortest, sub.shortest), max(n.longest, sub.longest)
	}
	return n
}

func repeat(sub *node, least, most int, lazy bool) *node {
	return &node{
		op: opRepeat, subs: []*node{sub}, min: least, max: most, lazy: lazy,
		shortest: min(sub.shortest*least, unbounded), longest: min(sub.longest*most, unbounded),
	}
}

func (n *node) has(test func(*node) bool) bool {
	return test(n) || slices.ContainsFunc(n.subs, func(sub *node) bool { return sub.has(test) })
}

// size counts the nodes, with counted repeats written out.
func (n *node) size() int {
	size := 1
	for _, sub := range n.subs {
		size += sub.size()
	}
	if n.op == opRepeat {
		size *= max(n.min, n.max%unbounded, 1)
	}
	return min(size, unbounded)
}

func (n *node) needsBacktracking() bool {
	return n.op == opAtomic || n.op == opLook || n.op == opReference || n.op == opCondition
}

func (n *node) looksBack() bool {
	return n.op == opStart || n.op == opLineStart || n.op == opBoundary || n.op == opNoBoundary
}

// runeOf returns the rune that stands for a byte in both engines. Those beyond ASCII go to the
// private use area, where nothing is a letter or has a case.
func runeOf(c byte) rune {
	if c < utf8.RuneSelf {
		return rune(c)
	}
	return 0xe000 + rune(c)
}

type dialect int

const (
	// forRegexp is exact, except on a subject's final newline and for parts that need backtracking.
	// Those parts are replaced by ones that match a superset, so the result can still rule a match out.
	forRegexp dialect = iota
	forRegexp2
)

var assertions = map[op][2]string{
	opStart:      {`\A`, `\A`},
	opEnd:        {`\z`, `(?=\n?\z)`},
	opVeryEnd:    {`\z`, `\z`},
	opLineStart:  {`(?m:^)`, `(?:\A|(?<=\n)(?!\z))`},
	opLineEnd:    {`(?m:$)`, `(?=\n|\z)`},
	opBoundary:   {`\b`, `\b`},
	opNoBoundary: {`\B`, `\B`},
}

func (n *node) source(d dialect) string {
	w := writer{dialect: d}
	w.node(n)
	return w.String()
}

type writer struct {
	strings.Builder
	dialect dialect
}

func (w *writer) node(n *node) {
	if w.dialect == forRegexp && n.needsBacktracking() {
		w.superset(n)
		return
	}
	switch n.op {
	case opSet:
		w.set(&n.set)
	case opConcat:
		for _, sub := range n.subs {
			w.node(sub)
		}
	case opAlternate:
		w.group("(?:", n.subs...)
	case opRepeat:
		w.repeat(n)
	case opCapture:
		w.group("(", n.subs...)
	case opAtomic:
		w.group("(?>", n.subs...)
	case opLook:
		w.group("(?"+n.look, n.subs...)
	case opReference:
		flags := ""
		if n.fold {
			flags = "i"
		}
		fmt.Fprintf(w, `(?%s:\k<%d>)`, flags, n.group)
	case opCondition:
		test := fmt.Sprintf("(%d)", n.group)
		if n.group == 0 {
			test = n.subs[2].source(w.dialect)
		}
		w.group("(?"+test, n.subs[:2]...)
	default:
		w.WriteString(assertions[n.op][w.dialect])
	}
}

func (w *writer) superset(n *node) {
	switch n.op {
	case opAtomic:
		w.group("(?:", n.subs...)
	case opCondition:
		w.group("(?:", n.subs[:2]...)
	case opReference:
		w.WriteString(`(?s:.*)`)
	default:
		w.WriteString(`(?:)`)
	}
}

func (w *writer) group(open string, branches ...*node) {
	w.WriteString(open)
	for i, branch := range branches {
		if i > 0 {
			w.WriteByte('|')
		}
		w.node(branch)
	}
	w.WriteByte(')')
}

func (w *writer) repeat(n *node) {
	w.group("(?:", n.subs...)
	if n.max == unbounded {
		fmt.Fprintf(w, "{%d,}", n.min)
	} else {
		fmt.Fprintf(w, "{%d,%d}", n.min, n.max)
	}
	if n.lazy {
		w.WriteByte('?')
	}
}

func (w *writer) set(set *byteSet) {
	w.WriteByte('[')
	if *set == (byteSet{}) {
		w.WriteString(`\x{f000}`) // stands for no byte
	}
	for c := range 256 {
		switch c := byte(c); {
		case !set.has(c):
		case c == 0 || !set.has(c-1): // the first of a run
			fmt.Fprintf(w, `\x{%x}`, runeOf(c))
		case c == 255 || !set.has(c+1): // the last
			fmt.Fprintf(w, `-\x{%x}`, runeOf(c))
		}
	}
	w.WriteByte(']')
}
