package purge

import (
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/idna"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// A ban on a target or a host must reach every spelling of it, as a purge by URL does. A pattern has
// no canonical form, so both sides are widened: the pattern also matches its own text without
// escapes, and it is tried on several spellings of each copy's URL.
//
// Negated conditions are left as they are written. Widening those would spare more copies.
const (
	// These take the place of FieldURL and FieldHost in a compiled test that is not negated.
	fieldTargetSpellings = "@target-spellings"
	fieldHostSpellings   = "@host-spellings"
)

// anyTargetSpelling reports whether the target or its canonical form passes the test, with or without escapes.
func anyTargetSpelling(target string, test func(string) bool) bool {
	either := func(s string) bool {
		return test(s) || strings.Contains(s, "%") && test(object.Unescape(make([]byte, 0, len(s)), s))
	}
	if either(target) {
		return true
	}
	canonical := canonicalTarget(target)
	return canonical != target && either(canonical)
}

// anyHostSpelling reports whether the host, its canonical form or its name in Unicode passes the test.
func anyHostSpelling(host string, test func(string) bool) bool {
	if test(host) {
		return true
	}
	canonical := canonicalHost(host)
	if canonical != host && test(canonical) {
		return true
	}
	if !strings.Contains(canonical, "xn--") || len(canonical) > maxHost {
		return false
	}
	international, err := idna.ToUnicode(canonical)
	if err != nil || !test(international) {
		return false
	}
	// A label such as xn--shop- decodes to plain "shop", which is another host.
	ascii, err := idna.ToASCII(international)
	return err == nil && ascii == canonical
}

// withHostUnescaped decodes the host that a condition of an expression is equal to, if that has escapes.
func withHostUnescaped(c Condition) Condition {
	if object.Is(c.Field, FieldHost) && c.Operator == Equal && strings.Contains(c.Value, "%") {
		if host, err := ASCIIHost(c.Value); err == nil {
			c.Value = host
		}
	}
	return c
}

// reachSpellings widens the test that was compiled from the condition, if that is about the target or the host.
func (t *test) reachSpellings(c Condition) {
	var canonical, respell func(string) string
	switch {
	case t.negated:
		return
	case t.field == FieldURL:
		t.field, canonical, respell = fieldTargetSpellings, canonicalTarget, unescapePattern
	case t.field == FieldHost:
		t.field, canonical, respell = fieldHostSpellings, canonicalHost, respellHostPattern
	default:
		return
	}
	if c.Operator == Equal {
		if l := (literal{text: canonical(c.Value), atStart: true, atEnd: true}); !slices.Contains(t.pattern.literals, l) {
			t.pattern.literals = append(t.pattern.literals, l)
		}
		return
	}
	if other := respell(c.Value); other != c.Value {
		// What looked like an escape or a port may have been something else. Then the pattern stays as it is.
		if both, err := compilePattern("(?:" + c.Value + ")|(?:" + other + ")"); err == nil {
			t.pattern = both
		}
	}
}

var (
	// escapesInPattern allows for the backslash that some libraries put before a percent sign when they quote text.
	escapesInPattern     = regexp.MustCompile(`(\\?%[[:xdigit:]]{2})+`)
	defaultPortInPattern = regexp.MustCompile(`(\pL|\d)\\?:(?:80|443)([$)|]|$)`)
	// capitalInPattern also matches each backslash with the character after it, such as \D, so that those can be skipped.
	capitalInPattern = regexp.MustCompile(`\\.|\p{Lu}`)
)

// unescapePattern returns the pattern with each run of percent escapes replaced by the text that it stands for.
func unescapePattern(source string) string {
	return escapesInPattern.ReplaceAllStringFunc(source, func(escapes string) string {
		text := object.Unescape(nil, strings.ReplaceAll(escapes, `\`, ""))
		if !utf8.ValidString(text) {
			return escapes
		}
		return strings.ReplaceAll(regexp.QuoteMeta(text), " ", "[ +]") // in a query, a space may be a plus sign
	})
}

// respellHostPattern returns the pattern in lower case, and without default ports.
func respellHostPattern(source string) string {
	source = defaultPortInPattern.ReplaceAllString(source, "$1$2")
	return capitalInPattern.ReplaceAllStringFunc(source, func(s string) string {
		if s[0] == '\\' {
			return s
		}
		return strings.ToLower(s)
	})
}
