package freshness

import (
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// parseVary returns the fields that select the response, in the form of
// object.Variant.Vary. It reports false for "*" and for anything unreadable,
// which no other request can be known to match.
func parseVary(h object.Header) (vary string, ok bool) {
	var names []string
	for name := range h.List("Vary") {
		if name == "*" || !isToken(name) {
			return "", false
		}
		names = append(names, strings.ToLower(name))
	}
	// An origin that compresses and forgets to say Vary would send gzip to clients that cannot read it.
	if coding := h.Get("Content-Encoding"); coding != "" && !object.Is(coding, "identity") {
		names = append(names, "accept-encoding")
	}
	slices.Sort(names)
	return strings.Clone(strings.Join(slices.Compact(names), ",")), true
}

// Vary returns the fields that select the response, as far as they can be read.
func Vary(h object.Header) string {
	vary, _ := parseVary(h)
	return vary
}

func isToken(s string) bool { return httpguts.ValidHeaderFieldName(s) }

func varies(vary, name string) bool {
	return slices.Contains(strings.Split(vary, ","), name)
}

// VariantOf returns the variant that a request selects among responses that vary on the fields.
func VariantOf(req *object.Request, vary string) object.Variant {
	return object.Variant{Scope: req.Scope, Vary: vary, Selector: string(appendSelector(nil, req.Header, vary))}
}

// Matcher tests variants against one request. It works the request's selector out
// once for all variants that vary on the same fields, and allocates only for a long one.
type Matcher struct {
	Request *object.Request

	vary   string
	length int
	short  [256]byte
	long   []byte
}

// Matches reports whether the request selects the variant.
func (m *Matcher) Matches(v *object.Variant) bool {
	switch {
	case v.Scope != m.Request.Scope:
		return false
	case v.Vary == "":
		return true
	case v.Vary != m.vary:
		selector := appendSelector(m.short[:0], m.Request.Header, v.Vary)
		m.vary, m.length = v.Vary, len(selector)
		if m.length > len(m.short) {
			m.long = slices.Clone(selector)
		}
	}
	if m.length > len(m.short) {
		return string(m.long) == v.Selector
	}
	return string(m.short[:m.length]) == v.Selector
}

// Matches reports whether the request selects the variant.
func Matches(req *object.Request, v *object.Variant) bool {
	m := Matcher{Request: req}
	return m.Matches(v)
}

// appendSelector appends a line for each field: empty if the request lacks the
// field, or else "=" and its value in normal form.
func appendSelector(dst []byte, h object.Header, vary string) []byte {
	for vary != "" {
		var name string
		name, vary, _ = strings.Cut(vary, ",")
		if h.Has(name) {
			dst = appendNormal(append(dst, '='), h, name)
		}
		dst = append(dst, '\n')
	}
	return dst
}

func appendNormal(dst []byte, h object.Header, name string) []byte {
	switch name {
	case "accept-language":
		return appendLanguages(dst, h)
	case "cookie", "authorization":
		// Not lists: a comma and the space around it are part of the secret.
		for value := range h.Values(name) {
			dst = append(append(dst, value...), '\r')
		}
	default:
		for member := range h.List(name) {
			dst = append(append(dst, member...), ',')
		}
	}
	return dst
}

func appendLanguages(dst []byte, h object.Header) []byte {
	languages := make([]string, 0, 16)
	for language := range h.List("Accept-Language") {
		languages = append(languages, language)
	}
	slices.SortFunc(languages, compareLanguages)
	for _, language := range languages {
		for i := range len(language) {
			if c := language[i]; c != ' ' && c != '\t' {
				dst = append(dst, object.Lower(c))
			}
		}
		dst = append(dst, ',')
	}
	return dst
}

// compareLanguages orders by the normal form, or white space could change the order.
func compareLanguages(a, b string) int {
	for {
		a, b = object.Trim(a), object.Trim(b)
		if a == "" || b == "" {
			return len(a) - len(b)
		}
		if x, y := object.Lower(a[0]), object.Lower(b[0]); x != y {
			return int(x) - int(y)
		}
		a, b = a[1:], b[1:]
	}
}
