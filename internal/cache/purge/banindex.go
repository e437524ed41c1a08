package purge

import (
	"math"
	"slices"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// gramLength is the most of a literal that the index goes by.
const gramLength = 8

// BanIndex finds, among many numbered bans, the few that a copy could match. Testing
// each in turn would cost bans times copies: hours, for a large cache.
//
// Most patterns need some literal text. The index files a ban under a few bytes of
// that, and slides a window over the copy's field. The zero value is empty.
type BanIndex struct {
	fields map[fieldName]*grams
	// rest are the bans that need no literal. Every list here is in ascending order.
	rest []uint64
}

type grams struct {
	bans map[gram][]uint64
	// lengths has bit n set if there may be a gram of n bytes.
	lengths uint16
}

// gram is up to gramLength bytes, read as a number. No field has a zero byte to pad with.
type gram uint64

func gramOf(s string) (g gram) {
	for i := range len(s) {
		g = g<<8 | gram(s[i])
	}
	return g
}

// Add files a ban under a number higher than any before.
func (s *BanIndex) Add(number uint64, r *Rule) {
	var best []string
	var bestField fieldName
	least := math.MaxInt
	for i := 0; r.ban != nil && i < len(r.ban.tests); i++ {
		t := &r.ban.tests[i]
		if t.negated {
			continue
		}
		for _, literals := range t.pattern.requiredLiterals() {
			if chosen, cost := s.fields[t.fieldName].choose(literals); cost < least {
				best, bestField, least = chosen, t.fieldName, cost
			}
		}
	}
	if best == nil {
		s.rest = append(s.rest, number)
		return
	}
	if s.fields == nil {
		s.fields = map[fieldName]*grams{}
	}
	if s.fields[bestField] == nil {
		s.fields[bestField] = &grams{bans: map[gram][]uint64{}}
	}
	g := s.fields[bestField]
	slices.Sort(best)
	for _, text := range slices.Compact(best) {
		g.bans[gramOf(text)] = append(g.bans[gramOf(text)], number)
		g.lengths |= 1 << len(text)
	}
}

// choose picks a gram of each literal: the one that the fewest bans have, which is
// where they differ. Short ones cost more, as more copies have them. g may be nil.
func (g *grams) choose(literals []string) (chosen []string, cost int) {
	for _, text := range literals {
		n, least := min(len(text), gramLength), math.MaxInt
		var best string
		for end := len(text); end >= n && least > 0; end-- {
			var sharing int
			if g != nil {
				sharing = len(g.bans[gramOf(text[end-n:end])])
			}
			if sharing < least {
				best, least = text[end-n:end], sharing
			}
		}
		chosen, cost = append(chosen, best), cost+least+gramLength-n
	}
	return chosen, cost
}

// Candidates returns the numbers above after of the bans that may match the copy.
func (s *BanIndex) Candidates(c *object.Copy, after uint64) []uint64 {
	found := slices.Clone(above(s.rest, after))
	for name, g := range s.fields {
		seen := map[gram]bool{}
		name.anyValue(c, func(value string) bool {
			for n := 1; n <= gramLength; n++ {
				for end := n; g.lengths&(1<<n) != 0 && end <= len(value); end++ {
					key := gramOf(value[end-n : end])
					if bans := g.bans[key]; bans != nil && !seen[key] {
						found, seen[key] = append(found, above(bans, after)...), true
					}
				}
			}
			return false
		})
	}
	slices.Sort(found)
	return slices.Compact(found)
}

// Forget forgets the bans up to the number.
func (s *BanIndex) Forget(upTo uint64) {
	s.rest = slices.Clone(above(s.rest, upTo))
	for name, g := range s.fields {
		for key, bans := range g.bans {
			if g.bans[key] = above(bans, upTo); len(g.bans[key]) == 0 {
				delete(g.bans, key)
			}
		}
		if len(g.bans) == 0 {
			delete(s.fields, name)
		}
	}
}

func above(numbers []uint64, n uint64) []uint64 {
	i, _ := slices.BinarySearch(numbers, n+1)
	return numbers[i:]
}

// requiredLiterals returns sets of literals. Whatever the pattern matches holds one of each set.
func (p *pattern) requiredLiterals() (all [][]string) {
	var texts []string
	for _, l := range p.literals {
		texts = append(texts, l.text)
	}
	for m := range p.members {
		texts = append(texts, m.text)
	}
	switch {
	case p.regexp == nil:
		all = [][]string{texts}
	case len(texts) == 0:
		all = slices.Clone(p.needs)
	case len(p.needs) > 0:
		all = [][]string{slices.Concat(texts, p.needs[0])}
	}
	return slices.DeleteFunc(all, func(literals []string) bool { return len(literals) == 0 || slices.Contains(literals, "") })
}
