package regex

import (
	"encoding/binary"
	"regexp/syntax"
	"slices"
)

// A pattern that is over any of these bounds does without a DFA.
const (
	maxStates = 4096
	maxTable  = 256 << 10 // entries, of 4 bytes
	maxWork   = 16 << 20  // steps to build it: about a tenth of a second
)

// maxExits bounds dfa.exits. With more, a search for each is slower than the table.
const maxExits = 3

// builder makes a DFA by the subset construction.
type builder struct {
	*dfa
	prog *syntax.Prog
	// asserts has every kind of assertion in prog.
	asserts syntax.EmptyOp
	// samples has a rune for each column but the last.
	samples []rune

	subsets []subset
	states  map[string]state
	key     []byte
	// seen holds, for each instruction, the last visit that reached it.
	seen        []int
	visit, work int
}

// subset is a DFA state. threads are the NFA instructions reached by the last byte, and before is the
// kind of that byte, which assertions such as \b need.
type subset struct {
	threads []uint32
	before  rune
}

// newDFA takes regexp's syntax. It returns nil if the DFA would be too large.
func newDFA(source string) *dfa {
	tree, err := syntax.Parse(source, syntax.Perl)
	if err != nil {
		return nil
	}
	prog, err := syntax.Compile(tree.Simplify())
	if err != nil || len(prog.Inst)*256 > maxWork {
		return nil
	}
	b := &builder{dfa: new(dfa), prog: prog, states: map[string]state{}, seen: make([]int, len(prog.Inst))}
	b.findColumns()
	b.table = make([]state, firstRow)
	b.start = b.stateOf(subset{before: -1})
	for done := 0; done < len(b.subsets); { // a row can queue more
		if len(b.subsets) > maxStates || len(b.table) > maxTable || b.work > maxWork {
			return nil
		}
		b.addRow(b.subsets[done])
		done++
	}
	b.pruneDeadStates()
	b.findExits()
	b.table = slices.Clone(b.table)
	return b.dfa
}

// kind returns one rune for all those that the program's assertions do not tell apart.
func (b *builder) kind(r rune) rune {
	switch {
	case r < 0 && b.asserts&(syntax.EmptyBeginText|syntax.EmptyBeginLine) != 0:
		return r
	case r == '\n' && b.asserts&(syntax.EmptyBeginLine|syntax.EmptyEndLine) != 0:
		return r
	case syntax.IsWordChar(r) && b.asserts&(syntax.EmptyWordBoundary|syntax.EmptyNoWordBoundary) != 0:
		return 'a'
	}
	return ' '
}

func (b *builder) findColumns() {
	for _, inst := range b.prog.Inst {
		if inst.Op == syntax.InstEmptyWidth {
			b.asserts |= syntax.EmptyOp(inst.Arg)
		}
	}
	columns := map[string]uint8{}
	for c := range b.column {
		r := runeOf(byte(c))
		b.key = append(b.key[:0], byte(b.kind(r)))
		for pc := range b.prog.Inst {
			if b.prog.Inst[pc].MatchRune(r) { // false for an instruction that takes no rune
				b.key = binary.AppendUvarint(b.key, uint64(pc))
			}
		}
		column, ok := columns[string(b.key)]
		if !ok {
			column, b.samples = uint8(len(b.samples)), append(b.samples, r)
			columns[string(b.key)] = column
		}
		b.column[c] = column
	}
	b.end = state(len(b.samples))
}

func (b *builder) row(i int) state { return firstRow + state(i)*(b.end+1) }

// stateOf queues a subset that is new.
func (b *builder) stateOf(s subset) state {
	s.before = b.kind(s.before)
	slices.Sort(s.threads)
	s.threads = slices.Compact(s.threads)
	b.key = append(b.key[:0], byte(s.before))
	for _, pc := range s.threads {
		b.key = binary.AppendUvarint(b.key, uint64(pc))
	}
	at, ok := b.states[string(b.key)]
	if !ok {
		at = b.row(len(b.subsets))
		b.states[string(b.key)] = at
		b.subsets = append(b.subsets, subset{slices.Clone(s.threads), s.before})
	}
	return at
}

func (b *builder) addRow(from subset) {
	var (
		waiting, moved []uint32
		matched        bool
		context        syntax.EmptyOp
	)
	for i, r := range b.samples {
		if c := syntax.EmptyOpContext(from.before, r) & b.asserts; i == 0 || c != context {
			context = c
			waiting, matched = b.advance(waiting[:0], from.threads, context)
		}
		if matched {
			b.table = append(b.table, accepted)
			continue
		}
		moved = moved[:0]
		for _, pc := range waiting {
			if inst := &b.prog.Inst[pc]; inst.MatchRune(r) {
				moved = append(moved, inst.Out)
			}
		}
		b.work += len(waiting) + 8*len(moved)
		b.table = append(b.table, b.stateOf(subset{moved, r}))
	}
	atEnd := rejected
	if _, matched = b.advance(waiting[:0], from.threads, syntax.EmptyOpContext(from.before, -1)); matched {
		atEnd = accepted
	}
	b.table = append(b.table, atEnd)
}

// advance runs the threads, and a new one from the start, until each waits for a byte.
func (b *builder) advance(waiting, threads []uint32, context syntax.EmptyOp) (_ []uint32, matched bool) {
	b.visit++
	for stack := append(slices.Clone(threads), uint32(b.prog.Start)); len(stack) > 0; b.work++ {
		pc := stack[len(stack)-1]
		if stack = stack[:len(stack)-1]; b.seen[pc] == b.visit {
			continue
		}
		b.seen[pc] = b.visit
		switch inst := &b.prog.Inst[pc]; inst.Op {
		case syntax.InstMatch:
			return waiting, true
		case syntax.InstAlt, syntax.InstAltMatch:
			stack = append(stack, inst.Out, inst.Arg)
		case syntax.InstCapture, syntax.InstNop:
			stack = append(stack, inst.Out)
		case syntax.InstEmptyWidth:
			if syntax.EmptyOp(inst.Arg)&^context == 0 {
				stack = append(stack, inst.Out)
			}
		default:
			waiting = append(waiting, pc)
		}
	}
	return waiting, false
}

// pruneDeadStates sends to rejected every transition after which no match is possible, so that an anchored pattern stops at the first wrong byte.
func (b *builder) pruneDeadStates() {
	sources := map[state][]state{}
	for i := range b.subsets {
		from := b.row(i)
		for _, to := range b.table[from:b.row(i+1)] {
			if known := sources[to]; len(known) == 0 || known[len(known)-1] != from {
				sources[to] = append(known, from)
			}
		}
	}
	alive := make([]bool, len(b.table))
	for queue := []state{accepted}; len(queue) > 0; queue = queue[1:] {
		if at := queue[0]; !alive[at] {
			alive[at], queue = true, append(queue, sources[at]...)
		}
	}
	for i, to := range b.table {
		if !alive[to] {
			b.table[i] = rejected
		}
	}
}

func (b *builder) findExits() {
	idle, ok := b.states[" "]
	if !ok {
		return
	}
	var exits []byte
	for c, column := range b.column {
		if b.table[idle+state(column)] != idle {
			exits = append(exits, byte(c))
		}
	}
	if len(exits) <= maxExits {
		b.idle, b.exits = idle, string(exits)
	}
}
