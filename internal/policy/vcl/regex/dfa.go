package regex

import "strings"

// dfa says whether a pattern occurs, with one look-up a byte. It is built whole at load, so
// matching takes no lock and allocates nothing.
type dfa struct {
	// column maps a byte to its column in the table. Bytes that the pattern treats alike share one.
	column [256]uint8
	// table has a row for each state, and a state is the offset of its row.
	// The last column, end, is for the end of the subject.
	table []state
	end   state
	start state

	// An unanchored pattern spends most of a subject in one state, idle, waiting for a match to begin. If only
	// a few bytes lead out of that state they are in exits, and strings.IndexByte skips ahead to the next one.
	idle  state
	exits string
}

type state uint32

// These two have no row.
const (
	rejected state = iota
	accepted
	firstRow
)

func (d *dfa) match(s string) bool {
	table, at := d.table, d.start
	for i := 0; at >= firstRow; i++ {
		if at == d.idle {
			i += d.skip(s[i:])
		}
		// While the state stays the same, no look-up depends on the one before, so the CPU can overlap them.
		for i < len(s) && table[at+state(d.column[s[i]])] == at {
			i++
		}
		if i == len(s) {
			return table[at+d.end] == accepted
		}
		at = table[at+state(d.column[s[i]])]
	}
	return at == accepted
}

// skip returns a number of leading bytes that are not exits.
func (d *dfa) skip(s string) int {
	// The window keeps a frequent exit from making the search for a rare one quadratic.
	const window = 256
	n := min(len(s), window)
	for i := range len(d.exits) {
		if at := strings.IndexByte(s[:n], d.exits[i]); at >= 0 {
			n = at
		}
	}
	return n
}
