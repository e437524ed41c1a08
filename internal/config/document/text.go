package document

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/coldframe-cache/coldframe/internal/policy/vcl/syntax"
)

// maxWords bounds the memory that parsing takes. Each word becomes a few hundred bytes of tree, which
// MaxSize alone would let grow to over 500 MiB, and a node reads its file again while it serves.
const maxWords = 200_000

// checkText refuses a file with too many words, or with characters that an editor does not show.
// YAML would take a no-break space as part of a key or a value.
func checkText(source *syntax.Source) {
	var words int
	var comment bool
	previous := '\n'
	for i, c := range source.Text {
		switch at := (syntax.Pos{Source: source, Offset: i}); {
		case c == 0, c == utf8.RuneError:
			at.Refuse("the file is not UTF-8 text", "save it as UTF-8")
		case c == '\n':
			comment = false
		case c < ' ' && c != '\t', c == '\u0085', c == '\u2028', c == '\u2029':
			// The last three end a line in YAML 1.1, so the rest of a comment would be read as a setting.
			at.Refuse(fmt.Sprintf("here is %U, a control character or line break that editors may not show", c), "take it out")
		case comment, c == ' ', c == '\t':
		case unicode.IsSpace(c), c == '\u200b', c == '\ufeff':
			at.Refuse(fmt.Sprintf("here is %U, a no-break space or the like", c), "type a plain space in its place")
		case unicode.IsSpace(previous), strings.ContainsRune(",[]{}", c):
			comment = c == '#' // a comment counts as one word
			if words++; words > maxWords {
				at.Refuse(fmt.Sprintf("the file is over the limit of %d words", maxWords), "use wildcards, or let sites inherit more")
			}
		}
		previous = c
	}
}

// cursor turns the parser's lines and columns into offsets. It only moves forward, so it reads the text once.
type cursor struct {
	syntax.Pos
	line, column int
}

// seek returns the position of a line and column, which count from 1.
func (c *cursor) seek(line, column int) syntax.Pos {
	for text := c.Source.Text; c.Offset < len(text) && (c.line < line || c.line == line && c.column < column); {
		r, size := utf8.DecodeRuneInString(text[c.Offset:])
		c.Offset, c.column = c.Offset+size, c.column+1
		if r == '\n' {
			c.line, c.column = c.line+1, 1
		}
	}
	return c.Pos
}
