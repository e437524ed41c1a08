package object

import (
	"iter"
	"net/http"
	"slices"
	"strings"
	"time"
)

// Header is a list of HTTP fields in wire form: lines of "Name: value\r\n".
//
// One immutable string keeps order, case, repeats and odd bytes for free. It is
// read in place from a socket's buffer, stored without overhead for each field,
// and written as it is. Whoever makes one from outside input validates it first.
type Header string

// Field returns a header of one field.
func Field(name, value string) Header {
	return Header(name + ": " + value + "\r\n")
}

// Next splits off the first field. The header must not be empty.
func (h Header) Next() (name, value string, line, rest Header) {
	end := strings.IndexByte(string(h), '\n') + 1
	if end == 0 {
		end = len(h)
	}
	line, rest = h[:end], h[end:]
	colon := strings.IndexByte(string(line), ':')
	if colon < 0 {
		return "", "", line, rest
	}
	return string(line[:colon]), Trim(string(line[colon+1:])), line, rest
}

// All yields the name and value of each field, in order.
func (h Header) All() iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for h != "" {
			name, value, _, rest := h.Next()
			if !yield(name, value) {
				return
			}
			h = rest
		}
	}
}

// Find returns the value of the first field with the name, and the fields after it.
func (h Header) Find(name string) (value string, rest Header, found bool) {
	for h != "" {
		end := strings.IndexByte(string(h), '\n') + 1
		if end == 0 {
			end = len(h)
		}
		if n := len(name); end > n && h[n] == ':' && Is(string(h[:n]), name) {
			return Trim(string(h[n+1 : end])), h[end:], true
		}
		h = h[end:]
	}
	return "", "", false
}

// Get returns the value of the first field with the name, or "".
func (h Header) Get(name string) string {
	value, _, _ := h.Find(name)
	return value
}

// Has reports whether any field has the name.
func (h Header) Has(name string) bool {
	_, _, found := h.Find(name)
	return found
}

// Values yields the value of each field with the name.
func (h Header) Values(name string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for {
			value, rest, found := h.Find(name)
			if !found || !yield(value) {
				return
			}
			h = rest
		}
	}
}

// List yields the members of a comma-separated field, across all its lines.
func (h Header) List(name string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for value, rest, found := h.Find(name); found; value, rest, found = rest.Find(name) {
			for value != "" {
				var member string
				if member, value = CutList(value); member != "" && !yield(member) {
					return
				}
			}
		}
	}
}

// Lists reports whether a comma-separated field has the member, in any case.
func (h Header) Lists(name, member string) bool {
	for m := range h.List(name) {
		if Is(m, member) {
			return true
		}
	}
	return false
}

// Split parts the fields whose name matches from the others.
func (h Header) Split(match func(name string) bool) (matched, others Header) {
	if others = h.Drop(match); len(others) < len(h) {
		matched = h.Drop(func(name string) bool { return !match(name) })
	}
	return matched, others
}

// Drop returns the header less the fields whose name matches. It allocates only if there is one.
func (h Header) Drop(match func(name string) bool) Header {
	var kept []byte
	for rest := h; rest != ""; {
		name, _, line, next := rest.Next()
		switch dropped := match(name); {
		case dropped && kept == nil:
			kept = append(make([]byte, 0, len(h)-len(line)), h[:len(h)-len(rest)]...)
		case !dropped && kept != nil:
			kept = append(kept, line...)
		}
		rest = next
	}
	if kept == nil {
		return h
	}
	return Header(Borrow(kept))
}

// Without returns the header less every field with one of the names.
func (h Header) Without(names ...string) Header {
	return h.Drop(func(name string) bool { return IsAny(name, names...) })
}

// CutList splits a list at its first comma outside a quoted string, and trims the member.
func CutList(list string) (member, rest string) { return CutAt(list, ',') }

// CutAt is CutList for any separator.
func CutAt(list string, separator byte) (member, rest string) {
	quoted := false
	for i := 0; i < len(list); i++ {
		switch c := list[i]; {
		case c == '"':
			quoted = !quoted
		case c == '\\' && quoted:
			i++
		case c == separator && !quoted:
			return Trim(list[:i]), list[i+1:]
		}
	}
	return Trim(list), ""
}

// Trim removes HTTP's white space, and line ends, from both ends of s.
func Trim(s string) string {
	for s != "" && isSpace(s[0]) {
		s = s[1:]
	}
	for s != "" && isSpace(s[len(s)-1]) {
		s = s[:len(s)-1]
	}
	return s
}

func isSpace(c byte) bool { return c == ' ' || c == '\r' || c == '\n' || c == '\t' }

// Is reports whether two tokens are equal but for ASCII case. strings.EqualFold
// would also take the Kelvin sign for a k.
func Is(a, b string) bool {
	if len(a) != len(b) {
		return false
	}
	for i := range len(a) {
		if a[i] != b[i] && Lower(a[i]) != Lower(b[i]) {
			return false
		}
	}
	return true
}

// IsAny reports whether the token is one of those given, but for ASCII case.
func IsAny(token string, tokens ...string) bool {
	return slices.ContainsFunc(tokens, func(t string) bool { return Is(token, t) })
}

// HasPrefix reports whether s begins with the prefix, but for ASCII case.
func HasPrefix(s, prefix string) bool {
	return len(s) >= len(prefix) && Is(s[:len(prefix)], prefix)
}

// Lower returns an ASCII letter in lower case, and any other byte as it is.
func Lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}

// AppendLower appends s with its ASCII letters in lower case.
func AppendLower(dst []byte, s string) []byte {
	for i := range len(s) {
		dst = append(dst, Lower(s[i]))
	}
	return dst
}

// HopByHop reports whether a field with the name is always about one connection.
func HopByHop(name string) bool {
	switch len(name) {
	case 2:
		return Is(name, "TE")
	case 7:
		return Is(name, "Upgrade")
	case 10:
		return Is(name, "Connection") || Is(name, "Keep-Alive")
	case 17:
		return Is(name, "Transfer-Encoding")
	}
	return HasPrefix(name, "Proxy-") && IsAny(name,
		"Proxy-Connection", "Proxy-Authorization", "Proxy-Authenticate", "Proxy-Authentication-Info")
}

// DateField returns a Date field for the time.
func DateField(wall time.Time) Header { return Field("Date", wall.UTC().Format(http.TimeFormat)) }

// CookieName returns the name in one pair of a Cookie field, or in the value of a Set-Cookie.
func CookieName(cookie string) string {
	name, _, _ := strings.Cut(cookie, "=")
	return Trim(name)
}
