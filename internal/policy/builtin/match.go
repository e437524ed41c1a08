package builtin

import (
	"path"
	"strings"
	"unicode/utf8"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// hostTable has a wildcard under what follows its star.
type hostTable[T any] map[string]T

func (t hostTable[T]) add(pattern string, v T) { t[strings.TrimPrefix(pattern, "*")] = v }

// find returns the entry for the host, in any case and on any port, or else that of the nearest wildcard.
func (t hostTable[T]) find(host string) (v T, found bool) {
	if len(t) == 0 {
		return v, false
	}
	host, _, _ = strings.Cut(host, ":")
	var scratch [128]byte
	name := object.Borrow(object.AppendLower(scratch[:0], strings.TrimSuffix(host, ".")))
	for ; name != "" && !found; name = parentDomain(name) {
		v, found = t[name]
	}
	return v, found
}

// parentDomain leads from a.b.c and from .a.b.c to .b.c.
func parentDomain(name string) string {
	if i := strings.IndexByte(name[1:], '.'); i >= 0 {
		return name[1+i:]
	}
	return ""
}

// Match returns the route for a request.
//
// The origin gets the path as it came, and origins differ on what some paths mean: /static/..%2faccount
// is a file to one, and the account page to another. So a path in doubt is read both ways. If
// the readings lead to two routes, it skips the cache. If they lead to one, there may still be a
// third reading, so it is stored only as far as the origin itself allows.
func (p *Plan) Match(host, target string) *Route {
	s := p.SiteOf(host)
	if s == nil {
		s = p.Top
	}
	if len(s.Routes) == 0 {
		return s.Base
	}
	raw, query, _ := strings.Cut(target, "?")
	var scratch [512]byte
	decoded := object.Unescape(scratch[:0], raw)
	r := s.first(host, decoded, query)
	switch {
	case !inDoubt(decoded) && strings.Count(decoded, "/") == strings.Count(raw, "/"):
		return r
	case r == s.first(host, resolve(decoded), query):
		return r.cautious
	}
	return s.first(host, "", query).passing // the route for the host and the query, whatever the path
}

func (s *Site) first(host, path, query string) *Route {
	var scratch [512]byte
	var folded string
	for _, r := range s.Routes {
		if _, found := r.hosts.find(host); !found && len(r.hosts) > 0 {
			continue
		}
		if r.Query != nil && !r.matchesQuery(query) {
			continue
		}
		if r.Paths == nil || globs(r.Paths).match(path) {
			return r
		}
		if !r.Pass {
			continue
		}
		// To many origins /Account/ is /account. Passing too much is safe, and too little is not.
		if folded == "" {
			folded = object.Borrow(append(object.AppendLower(scratch[:0], strings.TrimSuffix(path, "/")), '/'))
		}
		if r.folded.match(folded) || r.folded.match(folded[:len(folded)-1]) {
			return r
		}
	}
	return s.Base
}

// inDoubt reports whether a decoded path has anything that some origins take for structure, and others for text.
func inDoubt(path string) bool {
	for i := range len(path) {
		switch c := path[i]; c {
		case '\\', ';', '?', '#', '%', 0x7f:
			return true
		case '/':
			if rest := path[i+1:]; rest == "." || strings.HasPrefix(rest, "/") || strings.HasPrefix(rest, "./") || strings.HasPrefix(rest, "..") {
				return true
			}
		default:
			if c < ' ' {
				return true
			}
		}
	}
	return !utf8.ValidString(path)
}

// resolve returns a decoded path as the most obliging origin reads it.
func resolve(decoded string) string {
	s := strings.ReplaceAll(object.Unescape(nil, strings.Clone(decoded)), `\`, "/")
	if end := strings.IndexFunc(s, func(r rune) bool { return r < ' ' || r == '?' || r == '#' }); end >= 0 {
		s = s[:end]
	}
	segments := strings.Split(s, "/")
	for i := range segments {
		segments[i], _, _ = strings.Cut(segments[i], ";")
	}
	clean := path.Clean("/" + strings.Join(segments, "/"))
	if last := segments[len(segments)-1]; clean != "/" && (last == "" || last == "." || last == "..") {
		clean += "/"
	}
	return clean
}

// globs are patterns for names or paths, in which * stands for any run of bytes.
type globs []string

func (g globs) match(name string) bool {
	for _, pattern := range g {
		if matchGlob(pattern, name) {
			return true
		}
	}
	return false
}

func matchGlob(pattern, name string) bool {
	// Most names differ from a pattern in their first bytes, so those are compared before any star is looked for.
	i := 0
	for ; i < len(pattern) && pattern[i] != '*'; i++ {
		if i == len(name) || name[i] != pattern[i] {
			return false
		}
	}
	if i == len(pattern) {
		return i == len(name)
	}
	pattern, name = pattern[i+1:], name[i:]
	for {
		part, rest, more := strings.Cut(pattern, "*")
		if !more {
			return strings.HasSuffix(name, part)
		}
		var found bool
		if _, name, found = strings.Cut(name, part); !found {
			return false
		}
		pattern = rest
	}
}
