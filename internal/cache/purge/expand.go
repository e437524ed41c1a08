package purge

import (
	"regexp/syntax"
	"slices"
	"strings"
	"unicode/utf8"
)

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

// required returns sets of literals. Whatever the tree matches holds one of each set.
func required(tree *syntax.Regexp) (all [][]string) {
	switch tree.Op {
	case syntax.OpLiteral:
		if texts, ok := new(budget).expand(tree); ok { // a literal spends none
			return [][]string{texts}
		}
	case syntax.OpConcat, syntax.OpCapture, syntax.OpPlus:
		for _, sub := range tree.Sub {
			all = append(all, required(sub)...)
		}
	case syntax.OpAlternate:
		// The longest that each branch needs.
		var texts []string
		for _, sub := range tree.Sub {
			sets := required(sub)
			if len(sets) == 0 {
				return nil
			}
			texts = append(texts, slices.MaxFunc(sets, func(a, b []string) int { return len(a[0]) - len(b[0]) })...)
		}
		return [][]string{texts}
	default:
	}
	return all
}
