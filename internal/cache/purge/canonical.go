package purge

import (
	"errors"
	"net"
	"path"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/idna"

	"github.com/coldframe-cache/coldframe/internal/object"
)

const (
	// maxParameters bounds the work of sorting a query. All queries with more names than this
	// have one canonical form, manyParameters, so a purge of one of them reaches the others too.
	maxParameters  = 64
	manyParameters = "many-parameters"

	// nextJSParameter is what Next.js adds to a page's URL when it loads the page without a full navigation.
	nextJSParameter = "_rsc"

	// maxHost is the length of the longest host name, with each byte of it escaped, and a port.
	maxHost = 4096
)

// Canonical returns the one form that all spellings of a URL have in common. Both are in the form of a key.
//
// Copies are stored under the URL as the client spelled it, because an origin may answer two spellings
// differently. Invalidations compare canonical forms, so one of them reaches every spelling.
// Different URLs may share a canonical form: that purges more than was asked, which is safe.
func Canonical(url object.Key) object.Key {
	if url.Opaque() {
		return url
	}
	host, target := url.Split()
	newHost, newTarget := canonicalHost(host), canonicalTarget(target)
	if newHost == host && newTarget == target {
		return url
	}
	return object.Key(newHost + newTarget)
}

// Equivalent reports whether two URLs differ only in how their hosts are written and in which
// characters are escaped. That is stricter than having the same canonical form.
func Equivalent(a, b object.Key) bool {
	_, targetA := a.Split()
	_, targetB := b.Split()
	return Canonical(a) == Canonical(b) && object.Unescape(nil, targetA) == object.Unescape(nil, targetB)
}

// hostNames converts as browsers do, which also allow an underscore in a name.
var hostNames = idna.New(idna.MapForLookup(), idna.StrictDomainName(false), idna.CheckHyphens(false))

// ASCIIHost returns a host, which may have a port, as a browser sends it: an international name is in Punycode.
// It decodes escapes, so it is only for a host that someone who may purge has written.
func ASCIIHost(host string) (string, error) {
	if strings.HasPrefix(host, "[") || !strings.ContainsFunc(host, func(r rune) bool { return r == '%' || r >= utf8.RuneSelf }) {
		return host, nil
	}
	if len(host) > maxHost {
		return "", errors.New("the host name is too long")
	}
	name, port, hasPort := strings.Cut(host, ":")
	name, err := hostNames.ToASCII(object.Unescape(nil, name))
	switch {
	case err != nil:
		return "", err
	case name == "" || strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || strings.ContainsRune("%/:?#@[]", r) }):
		return "", errors.New("the host name has a character that no host name may have")
	case hasPort:
		return net.JoinHostPort(name, port), nil
	}
	return name, nil
}

// canonicalHost returns the host in lower-case ASCII, without a final dot, and without the default port of
// either scheme: a purge does not say which scheme it means, and a proxy in front may have changed it.
//
// Escapes stay, as they do when a request's site is chosen. If %73hop.test became shop.test
// here, an unsafe request to one site would invalidate the copies of another.
func canonicalHost(host string) string {
	if !isLowerASCII(host) {
		if !strings.Contains(host, "%") {
			if ascii, err := ASCIIHost(host); err == nil {
				host = ascii
			}
		}
		host = string(object.AppendLower(nil, host))
	}
	// The colons of an IPv6 address are before its closing bracket.
	afterAddress := strings.IndexByte(host, ']') + 1
	name, port, _ := strings.Cut(host[afterAddress:], ":")
	trimmed := host[:afterAddress+len(strings.TrimSuffix(name, "."))]
	switch {
	case strings.HasSuffix(name, ".."):
		return host // no spelling of any name
	case port == "" || port == "80" || port == "443":
		return trimmed
	case strings.HasSuffix(name, "."):
		return trimmed + ":" + port
	}
	return host
}

func isLowerASCII(s string) bool {
	for _, c := range []byte(s) {
		if c >= utf8.RuneSelf || 'A' <= c && c <= 'Z' {
			return false
		}
	}
	return true
}

// canonicalTarget allocates nothing for most targets, since they are canonical already.
func canonicalTarget(target string) string {
	target, _, _ = strings.Cut(target, "#") // a fragment names a part of the same page
	rawPath, rawQuery, hasQuery := strings.Cut(target, "?")
	newPath := withoutDotSegments(normalizeEscapes(rawPath, &inPath))
	if !hasQuery {
		return newPath
	}
	var scratch [256]byte
	query := appendCanonicalQuery(scratch[:0], rawQuery)
	switch {
	case len(query) == 0:
		return newPath
	case newPath == rawPath && string(query) == rawQuery:
		return target
	}
	return newPath + "?" + string(query)
}

func withoutDotSegments(p string) string {
	if !strings.Contains(p, "/.") {
		return p
	}
	endsInDots := strings.HasSuffix(p, "/.") || strings.HasSuffix(p, "/..")
	if !endsInDots && !strings.Contains(p, "/./") && !strings.Contains(p, "/../") {
		return p
	}
	clean := path.Clean(p)
	if clean != "/" && (endsInDots || strings.HasSuffix(p, "/")) {
		clean += "/"
	}
	return clean
}

// appendCanonicalQuery appends the parameters in the order of their names. It keeps only the first
// value of each name, and takes "a" and "a=" for the same, because Fastly's Go client rewrites a query so.
func appendCanonicalQuery(dst []byte, query string) []byte {
	type parameter struct{ name, value string }
	sorted := make([]parameter, 0, 8)
	for text := range strings.SplitSeq(query, "&") {
		name, value, _ := strings.Cut(text, "=")
		name = normalizeEscapes(name, &inName)
		if name == "" && value == "" || name == nextJSParameter {
			continue
		}
		i, repeated := slices.BinarySearchFunc(sorted, name, func(p parameter, name string) int { return strings.Compare(p.name, name) })
		if repeated {
			continue
		}
		if len(sorted) == maxParameters {
			return append(dst, manyParameters...)
		}
		sorted = slices.Insert(sorted, i, parameter{name, value})
	}
	for i, p := range sorted {
		if i > 0 {
			dst = append(dst, '&')
		}
		if dst = append(dst, p.name...); p.value != "" {
			dst = append(append(dst, '='), normalizeEscapes(p.value, &inValue)...)
		}
	}
	return dst
}

// escaping says how each byte is written in one part of a canonical URL.
type escaping struct {
	// plain is set for the bytes that are written as they are. All others are escaped, with upper-case digits.
	plain [256]bool
	// inQuery is set where a plus sign stands for a space. Otherwise it is a path, in which %2F is no slash.
	inQuery bool
}

// The canonical forms are what browsers usually send, so that few copies need an entry in the index of spellings.
var (
	inPath  = newEscaping("?", false)
	inName  = newEscaping("&=", true)
	inValue = newEscaping("&", true)
)

func newEscaping(delimiters string, inQuery bool) escaping {
	e := escaping{inQuery: inQuery}
	for c := '!'; c <= '~'; c++ {
		e.plain[c] = !strings.ContainsRune(`"#%<>`+delimiters, c)
	}
	return e
}

// normalizeEscapes escapes the bytes that need it, and no others.
func normalizeEscapes(s string, e *escaping) string {
	i := 0
	for i < len(s) && e.plain[s[i]] {
		i++
	}
	if i == len(s) {
		return s
	}
	const digits = "0123456789ABCDEF"
	var scratch [256]byte
	out := append(scratch[:0], s[:i]...)
	for i < len(s) {
		c, width := object.DecodeByte(s[i:])
		i += width
		switch escapedSlash := c == '/' && width > 1 && !e.inQuery; {
		case c == ' ' && e.inQuery:
			out = append(out, '+')
		case e.plain[c] && !escapedSlash:
			out = append(out, c)
		default:
			out = append(out, '%', digits[c>>4], digits[c&15])
		}
	}
	if string(out) == s {
		return s
	}
	return string(out)
}
