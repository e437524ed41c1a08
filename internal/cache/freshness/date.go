package freshness

import (
	"strings"
	"time"
	"unicode"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// ParseDate reads the three date forms of RFC 9110, in any case, and nothing
// else. now places a two-digit year.
//
// time.Parse alone will not do: it takes runs of spaces, one-digit hours,
// fractions and any zone, and has its own idea of two-digit years.
func ParseDate(s string, now time.Time) (time.Time, bool) {
	if strings.ContainsFunc(s, func(r rune) bool { return r > unicode.MaxASCII }) {
		return time.Time{}, false // ToUpper would make an S of a long s
	}
	// The grammar has a leap second, and package time does not.
	s = strings.Replace(strings.ToUpper(s), " 23:59:60 ", " 23:59:59 ", 1)
	day, rest, _ := strings.Cut(s, ",")
	switch {
	case shaped(s, "AAA, 99 AAA 9999 99:99:99 GMT"):
		return parse("Mon, 02 Jan 2006 15:04:05 GMT", s)
	case shaped(s, "AAA AAA _9 99:99:99 9999"):
		return parse(time.ANSIC, s)
	case strings.HasSuffix(day, "DAY") && shaped(rest, " 99-AAA-99 99:99:99 GMT"):
		t, ok := parse("Monday, 02-Jan-06 15:04:05 GMT", s)
		// The latest year with these two digits that is at most 50 years ahead.
		limit := now.Year() + 50
		return t.AddDate(limit-(limit-t.Year()%100)%100-t.Year(), 0, 0), ok
	}
	return time.Time{}, false
}

func parse(layout, s string) (time.Time, bool) {
	t, err := time.Parse(layout, s)
	return t, err == nil
}

// shaped matches s against a pattern: A is a letter, 9 a digit, _ a digit or a space.
func shaped(s, pattern string) bool {
	if len(s) != len(pattern) {
		return false
	}
	for i := range len(s) {
		c, digit := s[i], '0' <= s[i] && s[i] <= '9'
		ok := c == pattern[i]
		switch pattern[i] {
		case 'A':
			ok = 'A' <= c && c <= 'Z'
		case '9':
			ok = digit
		case '_':
			ok = digit || c == ' '
		}
		if !ok {
			return false
		}
	}
	return true
}

// dateField reads a field that holds one date. Lines that disagree are no date.
func dateField(h object.Header, name string, now time.Time) (time.Time, bool) {
	value, rest, _ := h.Find(name)
	for other := range rest.Values(name) {
		if other != value {
			return time.Time{}, false
		}
	}
	return ParseDate(value, now)
}
