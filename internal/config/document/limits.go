package document

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/goccy/go-yaml/token"

	"github.com/coldframe-cache/coldframe/internal/vcl/syntax"
)

const (
	// MaxSize bounds a file, and also what it comes to when its aliases are written out.
	MaxSize  = 4 << 20
	maxDepth = 64
	// The library takes hundreds of bytes for each word, and time by the square of a block's keys.
	// A node reads its file again while it serves, so both are bounded before the library sees them.
	maxWords = 200_000
	maxKeys  = 4096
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
		case c == '#' && unicode.IsSpace(previous):
			comment = true
		case unicode.IsSpace(c), c == '\u200b', c == '\ufeff':
			r.offset(i).Refuse(fmt.Sprintf("here is %U, a no-break space or the like", c), "type a plain space in its place")
		case unicode.IsSpace(previous), strings.ContainsRune(",[]{}", c):
			if words++; words > maxWords {
				r.offset(i).Refuse(fmt.Sprintf("the file is over the limit of %d words", maxWords), "use wildcards, or let sites inherit more")
			}
		}
		previous = c
	}
}

// checkShape bounds the nesting, and the keys of each block.
func (r *reader) checkShape(tokens token.Tokens) {
	type block struct{ column, keys int }
	var open []block
	var brackets int
	for i, t := range tokens {
		switch t.Type {
		case token.SequenceStartType, token.MappingStartType:
			brackets++
		case token.SequenceEndType, token.MappingEndType:
			brackets = max(brackets-1, 0)
		case token.SequenceEntryType, token.MappingKeyType, token.MappingValueType:
			if brackets > 0 {
				continue
			}
			b := block{column: t.Position.Column}
			if t.Type == token.MappingValueType && i > 0 {
				b.column = tokens[i-1].Position.Column
			}
			for len(open) > 0 && open[len(open)-1].column >= b.column {
				if last := open[len(open)-1]; last.column == b.column {
					b = last
				}
				open = open[:len(open)-1]
			}
			if t.Type != token.SequenceEntryType {
				b.keys++
			}
			if open = append(open, b); b.keys > maxKeys {
				r.at(t).Refuse(fmt.Sprintf("the keys at this level are over the limit of %d", maxKeys), "check the indentation")
			}
		}
		if brackets+len(open) > maxDepth {
			refuseDepth(r.at(t))
		}
	}
}

func refuseDepth(at syntax.Pos) {
	at.Refuse(fmt.Sprintf("nesting is over the limit of %d", maxDepth), "look for a bracket that is not closed")
}
