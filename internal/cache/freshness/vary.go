package freshness

import (
	"iter"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// ParseVary returns the fields that select the response, less those to ignore, in
// the form of object.Variant.Vary. It reports false for "*" and for anything
// unreadable, which no other request can be known to match.
func ParseVary(h object.Header, ignore ...string) (vary string, ok bool) {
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
	names = slices.DeleteFunc(names, func(name string) bool { return slices.Contains(ignore, name) })
	slices.Sort(names)
	return strings.Clone(strings.Join(slices.Compact(names), ",")), true
}

// Vary returns the fields that select the response, as far as they can be read.
func Vary(h object.Header) string {
	vary, _ := ParseVary(h)
	return vary
}

func isToken(s string) bool { return httpguts.ValidHeaderFieldName(s) }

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
	case v.Vary == "", m.Request.Options.AnyVariant:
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
// field, or else "=" and its value in normal form. Before that come, as they are,
// any fields that an origin may take for it.
//
// Two requests with one selector share a copy. So the normal form must drop
// nothing that makes a value wrong to an origin, or one client could spoil the copy for the rest.
func appendSelector(dst []byte, h object.Header, vary string) []byte {
	if strings.Count(vary, ",") < maxSearched {
		return appendSearched(dst, h, vary)
	}
	groups := map[string][]byte{}
	for h != "" {
		name, _, line, rest := h.Next()
		folded := object.Folded(name)
		groups[folded], h = append(groups[folded], line...), rest
	}
	for name := range strings.SplitSeq(vary, ",") {
		folded := object.Folded(name)
		lines := object.Header(object.Borrow(groups[folded]))
		dst = appendSearched(dst, lines, name)
		// The selector now has all of these lines. If Vary lists other spellings of the name, they
		// need only show whether the request had any.
		if lines != "" {
			groups[folded] = []byte(object.Field(folded, ""))
		}
	}
	return dst
}

// maxSearched is how many names in Vary get a search of the whole header each, which allocates nothing.
// For a longer list the header is indexed first, so that the work does not grow with the product of the two.
const maxSearched = 32

// appendSearched is appendSelector by one search of the header for each name.
func appendSearched(dst []byte, h object.Header, vary string) []byte {
	for vary != "" {
		var name string
		name, vary, _ = strings.Cut(vary, ",")
		var first object.Header
		for rest := h; rest != ""; {
			end := strings.IndexByte(string(rest), '\n') + 1
			if end == 0 {
				end = len(rest)
			}
			switch n := len(name); {
			case end <= n || rest[n] != ':' || !object.Alike(string(rest[:n]), name):
			case !object.Is(string(rest[:n]), name):
				dst = append(dst, rest[:end-1]...)
			case first == "":
				first = rest
			}
			rest = rest[end:]
		}
		if first != "" {
			dst = appendNormal(append(dst, '='), first, name)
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
		for value := range h.Values(name) {
			for member := range members(value) {
				dst = append(append(dst, member...), ',')
			}
		}
	}
	return dst
}

// members yields the empty members of a list too: "Origin: https://a," is not "Origin: https://a".
func members(list string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for {
			member, rest := object.CutList(list)
			if !yield(member) || len(member) == len(object.Trim(list)) {
				return
			}
			list = rest
		}
	}
}
