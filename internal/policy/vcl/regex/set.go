package regex

import "unicode"

// byteSet is the set of bytes that one position of a pattern matches.
type byteSet [4]uint64

// setOf takes the first and last byte of each range.
func setOf(ranges string) (s byteSet) {
	for i := 0; i < len(ranges); i += 2 {
		s.add(ranges[i], ranges[i+1])
	}
	return s
}

func (s *byteSet) has(c byte) bool { return s[c/64]>>(c%64)&1 != 0 }

func (s *byteSet) add(first, last byte) {
	for c := int(first); c <= int(last); c++ {
		s[c/64] |= 1 << (c % 64)
	}
}

func (s *byteSet) merge(other byteSet) {
	for i := range s {
		s[i] |= other[i]
	}
}

func (s *byteSet) invert() {
	for i := range s {
		s[i] = ^s[i]
	}
}

// fold adds the other case of each ASCII letter.
func (s *byteSet) fold() {
	for upper := byte('A'); upper <= 'Z'; upper++ {
		if lower := upper + 'a' - 'A'; s.has(upper) || s.has(lower) {
			s.add(upper, upper)
			s.add(lower, lower)
		}
	}
}

var (
	anyByte    = setOf("\x00\xff")
	notNewline = setOf("\x00\x09\x0b\xff")

	// escapeSets has the lower-case escapes. Upper case inverts them.
	escapeSets = map[byte]byteSet{
		'd': posixSets["digit"],
		's': posixSets["space"],
		'w': posixSets["word"],
		'h': setOf("\t\t  \xa0\xa0"),
		'v': setOf("\n\r\x85\x85"),
	}
	posixSets = map[string]byteSet{
		"alnum": setOf("09AZaz"), "alpha": setOf("AZaz"), "ascii": setOf("\x00\x7f"), "blank": setOf("\t\t  "),
		"cntrl": setOf("\x00\x1f\x7f\x7f"), "digit": setOf("09"), "graph": setOf("!~"), "lower": setOf("az"),
		"print": setOf(" ~"), "punct": setOf("!/:@[`{~"), "space": setOf("\t\r  "), "upper": setOf("AZ"),
		"word": setOf("09AZ__az"), "xdigit": setOf("09AFaf"),
	}
)

// categorySet returns a Unicode category as PCRE2 has it without UTF: each byte is a Latin-1 character.
func categorySet(name string) (s byteSet, ok bool) {
	table, ok := unicode.Categories[name]
	for c := 0; ok && c < 256; c++ {
		if unicode.Is(table, rune(c)) {
			s.add(byte(c), byte(c))
		}
	}
	return s, ok
}

func isDigit(c byte) bool  { return '0' <= c && c <= '9' }
func isLetter(c byte) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' }
