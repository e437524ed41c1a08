package freshness

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/dunglas/httpsfv"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// span is a directive's number of seconds, if the directive is there. Otherwise it is the zero value.
type span struct {
	set bool
	d   time.Duration
}

// limit records a value. Of two, the shorter holds.
func (s *span) limit(d time.Duration) {
	if !s.set || d < s.d {
		*s = span{true, d}
	}
}

// directives is what a Cache-Control field, or one like it, says.
type directives struct {
	maxAge, sMaxAge, staleWhileRevalidate, staleIfError span

	noStore, private, noCache, public bool
	mustRevalidate, proxyRevalidate   bool
	mustUnderstand                    bool
	// personal names the fields that a qualified private or no-cache withholds.
	personal []string
}

// parseCacheControl reads a field with Cache-Control's syntax.
func parseCacheControl(h object.Header, field string) directives {
	var d directives
	for line := range h.Values(field) {
		scan(line, d.add)
	}
	return d
}

// scan calls add for each directive of a line. It takes semicolons, spaces and
// stray quotes as separators too, so that no slip of syntax can hide a "private".
func scan(line string, add func(name, value string, quoted bool)) {
	const separators = ",; \t\""
	for {
		if line = strings.TrimLeft(line, separators+"="); line == "" {
			return
		}
		var name, value string
		name, line = cutAny(line, separators+"=")
		var valued bool
		line, valued = strings.CutPrefix(line, "=")
		end := -1
		if valued {
			end = closingQuote(line)
		}
		switch {
		case end > 0:
			value, line = line[1:end], line[end+1:]
		case valued:
			value, line = cutAny(line, separators)
		}
		add(name, value, end > 0)
	}
}

func cutAny(s, chars string) (before, rest string) {
	if i := strings.IndexAny(s, chars); i >= 0 {
		return s[:i], s[i:]
	}
	return s, ""
}

// closingQuote returns where the quoted string that begins s ends, or -1.
func closingQuote(s string) int {
	if !strings.HasPrefix(s, `"`) {
		return -1
	}
	for i := 1; i < len(s); i++ {
		switch s[i] {
		case '\\':
			i++
		case '"':
			return i
		}
	}
	return -1
}

func (d *directives) add(name, value string, quoted bool) {
	name = strings.ToLower(name)
	if s := d.span(name); s != nil {
		if value != "" || !mayBeBare(name) {
			s.limit(parseSeconds(value))
		}
		return
	}
	switch name {
	case "no-store":
		d.noStore = true
	case "private":
		d.private = !quoted || !d.withhold(value) || d.private
	case "no-cache":
		d.noCache = !quoted || !d.withhold(value) || d.noCache
	case "public":
		d.public = true
	case "must-revalidate":
		d.mustRevalidate = true
	case "proxy-revalidate":
		d.proxyRevalidate = true
	case "must-understand":
		d.mustUnderstand = true
	}
}

// mayBeBare reports whether a directive without its number leaves the default span as it is.
// Nuxt and Next.js send a bare stale-while-revalidate to ask for grace, and not to turn it off.
func mayBeBare(name string) bool { return name == "stale-while-revalidate" || name == "stale-if-error" }

func (d *directives) span(name string) *span {
	switch name {
	case "max-age":
		return &d.maxAge
	case "s-maxage":
		return &d.sMaxAge
	case "stale-while-revalidate":
		return &d.staleWhileRevalidate
	case "stale-if-error":
		return &d.staleIfError
	}
	return nil
}

// withhold records the fields of a qualified directive. It reports false if the
// response would be wrong without them, or the list makes no sense: the
// directive then covers the whole response.
func (d *directives) withhold(list string) bool {
	names := strings.FieldsFunc(list, func(r rune) bool { return r == ',' || r == ' ' || r == '\t' })
	if len(names) == 0 || slices.ContainsFunc(names, func(name string) bool {
		return !isToken(name) || object.IsAny(name, "Cache-Control", "CDN-Cache-Control", "Vary", "Content-Encoding")
	}) {
		return false
	}
	d.personal = append(d.personal, names...)
	return true
}

// parseSeconds reads delta-seconds. A broken number is zero: a span is then on the safe side, and an Age is ignored.
func parseSeconds(s string) time.Duration {
	n, _ := parseDigits(s)
	return seconds(n)
}

// seconds returns the span that is nearest to n seconds.
func seconds(n int64) time.Duration {
	return time.Duration(min(max(n, 0), int64(object.MaxSpan/time.Second))) * time.Second
}

// parseTargeted reads CDN-Cache-Control. RFC 9213 has one that is empty or not a
// valid structured dictionary ignored as a whole.
func parseTargeted(h object.Header) (d directives, ok bool) {
	if !h.Has("CDN-Cache-Control") {
		return d, false
	}
	dict, err := httpsfv.UnmarshalDictionary(slices.Collect(h.Values("CDN-Cache-Control")))
	if err != nil {
		return d, false
	}
	for _, name := range dict.Names() {
		member, _ := dict.Get(name)
		item, _ := member.(httpsfv.Item)
		if item.Params != nil {
			// "max-age=60; private" is valid, with a parameter where a directive was meant.
			for _, param := range item.Params.Names() {
				if object.IsAny(param, "private", "no-store", "no-cache") {
					d.add(param, "", false)
				}
			}
		}
		if s := d.span(name); s != nil {
			if item.Value == true && mayBeBare(name) {
				continue
			}
			n, isInteger := item.Value.(int64)
			if !isInteger {
				return directives{}, false
			}
			s.limit(seconds(n))
			continue
		}
		if on, isBool := item.Value.(bool); on || !isBool {
			value, quoted := item.Value.(string)
			d.add(name, value, quoted)
		}
	}
	return d, len(dict.Names()) > 0
}

// parseSurrogate reads Surrogate-Control. A directive aimed at a named device
// ("max-age=60;akamai") is not for us.
func parseSurrogate(h object.Header) directives {
	var d directives
	for member := range h.List("Surrogate-Control") {
		directive, target, _ := strings.Cut(member, ";")
		switch target = object.Trim(target); {
		case object.IsAny(target, "private", "no-store", "no-cache"):
			scan(target, d.add) // no device, but a semicolon for a comma
		case target != "" && !object.Is(target, "coldframe"):
			continue
		}
		directive, _, _ = strings.Cut(directive, "+") // a freshness extension
		scan(directive, d.add)
	}
	return d
}

// control is what all of a response's cache fields say together.
type control struct {
	directives
	// cdnTTL is the ttl from a field aimed at this cache.
	cdnTTL span
	// cdn is set if there is such a field.
	cdn bool
	// targeted is set if CDN-Cache-Control has replaced Cache-Control and Expires.
	targeted bool
}

func parseControl(h object.Header) control {
	general := parseCacheControl(h, "Cache-Control")
	c := control{directives: general}
	if d, ok := parseTargeted(h); ok {
		c = control{directives: d, cdnTTL: cmp.Or(d.sMaxAge, d.maxAge), cdn: true, targeted: true}
		c.public = c.public || general.public
		if !c.cdnTTL.set {
			// Only a ttl shows that the origin wants us to share what browsers may not.
			c.forbid(&general)
		}
	} else if h.Has("CDN-Cache-Control") {
		broken := parseCacheControl(h, "CDN-Cache-Control")
		c.forbid(&broken)
	}
	if h.Has("Surrogate-Control") {
		d := parseSurrogate(h)
		c.cdn = c.cdn || d.maxAge.set
		if !c.cdnTTL.set {
			c.forbid(&d)
			c.cdnTTL = d.maxAge
			c.staleWhileRevalidate = cmp.Or(d.staleWhileRevalidate, c.staleWhileRevalidate)
			c.staleIfError = cmp.Or(d.staleIfError, c.staleIfError)
		}
	}
	return c
}

// forbid takes over what another field forbids.
func (d *directives) forbid(other *directives) {
	if other.noStore {
		// must-understand lifts only a no-store of its own field.
		d.mustUnderstand = other.mustUnderstand && (d.mustUnderstand || !d.noStore)
		d.noStore = true
	}
	d.personal = append(d.personal, other.personal...)
	d.private = d.private || other.private
	d.noCache = d.noCache || other.noCache
}

// MaxAge returns the greatest age at which a request's Cache-Control takes a
// copy without validation, and whether it sets one.
func MaxAge(req object.Header) (age time.Duration, limited bool) {
	if !req.Has("Cache-Control") {
		return 0, req.Lists("Pragma", "no-cache")
	}
	d := parseCacheControl(req, "Cache-Control")
	if d.noCache {
		return 0, true
	}
	return d.maxAge.d, d.maxAge.set
}
