package document

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/goccy/go-yaml/token"

	"github.com/coldframe-cache/coldframe/internal/policy/vcl/syntax"
)

const (
	// MaxSize bounds a file, and also what it comes to when its aliases are written out.
	MaxSize  = 4 << 20
	maxDepth = 64
	// For each word the library takes hundreds of bytes, and a copy of the keys that lead to it. Its time grows
	// with the square of a block's keys, and of the values left out. A node reads its file again while it
	// serves, so all these are bounded before the library sees them.
	maxWords = 200_000
	maxPath  = 512
	maxKeys  = 4096
	maxEmpty = 256
)

// checkText notes where the lines begin, and refuses what no editor shows and what is too much to lex.
func (r *reader) checkText() {
	var words int
	var comment bool
	previous := '\n'
	r.lines = []int{0}
	for i, c := range r.source.Text {
		switch {
		case c == 0, c == utf8.RuneError:
			r.offset(i).Refuse("the file is not UTF-8 text", "save it as UTF-8")
		case c == '\n':
			r.lines, comment = append(r.lines, i+1), false
		case comment, c == ' ', c == '\t':
		case unicode.IsSpace(c), c == '\u200b', c == '\ufeff':
			r.offset(i).Refuse(fmt.Sprintf("here is %U, a no-break space or the like", c), "type a plain space in its place")
		case unicode.IsSpace(previous), strings.ContainsRune(",[]{}", c):
			comment = c == '#' // which counts as one
			if words++; words > maxWords {
				r.offset(i).Refuse(fmt.Sprintf("the file is over the limit of %d words", maxWords), "use wildcards, or let sites inherit more")
			}
		}
		previous = c
	}
}

// level is a block or a pair of brackets that is open.
type level struct {
	// column is 0 for brackets.
	column, keys int
	// outer and path are the length of the keys that lead to it, and to its present value.
	outer, path int
}

// checkShape follows the nesting by the tokens alone.
func (r *reader) checkShape(tokens token.Tokens) {
	open := []level{{column: -1}}
	top := func() *level { return &open[len(open)-1] }
	push := func(column int) { open = append(open, level{column: column, outer: top().path, path: top().path}) }
	var empty int
	for i, t := range tokens {
		switch t.Type {
		case token.SequenceStartType, token.MappingStartType:
			push(0)
		case token.SequenceEndType, token.MappingEndType:
			if top().column == 0 {
				open = open[:len(open)-1]
			}
		case token.SequenceEntryType, token.MappingValueType, token.MappingKeyType:
			start := t
			if t.Type == token.MappingValueType && i > 0 {
				start = tokens[i-1]
			}
			column := max(start.Position.Column, 1)
			for top().column > column {
				open = open[:len(open)-1]
			}
			if top().column != column && top().column != 0 {
				push(column)
			}
			if l := top(); start != t {
				l.keys, l.path = l.keys+1, l.outer+len(start.Value)
			}
			if next := t.Next; next != nil && next.Type != token.CommentType && top().column > 0 &&
				next.Position.Column <= column && (start == t || next.Type != token.SequenceEntryType) {
				empty++
			}
		default:
		}
		switch {
		case len(open) > maxDepth+1:
			refuseDepth(r.at(t))
		case top().keys > maxKeys:
			r.at(t).Refuse(fmt.Sprintf("the keys at this level are over the limit of %d", maxKeys), "check the indentation")
		case top().path > maxPath:
			r.at(t).Refuse(fmt.Sprintf("the keys that lead here are over the limit of %d bytes", maxPath), "put a value in quotes if it has a colon and a space")
		case empty > maxEmpty:
			r.at(t).Refuse(fmt.Sprintf("over %d keys and items have no value", maxEmpty), "check the indentation")
		}
	}
}

func refuseDepth(at syntax.Pos) {
	at.Refuse(fmt.Sprintf("nesting is over the limit of %d", maxDepth), "look for a bracket that is not closed")
}
