package freshness

import (
	"strconv"
	"strings"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// NotModified reports whether the client's own copy is as good as the response (RFC 9111, 4.3.2).
func NotModified(req object.Header, head *object.Head, now time.Time) bool {
	if head.Status/100 != 2 {
		return false
	}
	if req.Has("If-None-Match") {
		etag := head.Header.Get("ETag")
		return listsTag(req, "If-None-Match", func(tag string) bool { return etag != "" && weakMatch(tag, etag) })
	}
	since, _, asked := req.Find("If-Modified-Since")
	if !asked {
		return false
	}
	modified, _, found := head.Header.Find("Last-Modified")
	if !found {
		return notAfter(head.Header.Get("Date"), since, now)
	}
	return since == modified || notAfter(modified, since, now)
}

// PreconditionsHold reports whether the response meets the request's If-Match
// or If-Unmodified-Since. If it does not, only the origin can say what follows.
func PreconditionsHold(req object.Header, head *object.Head, now time.Time) bool {
	if head.Status/100 != 2 {
		return true
	}
	if req.Has("If-Match") {
		etag := StrongValidator(head.Header)
		return listsTag(req, "If-Match", func(tag string) bool { return tag == etag })
	}
	since, _, asked := req.Find("If-Unmodified-Since")
	return !asked || notAfter(head.Header.Get("Last-Modified"), since, now)
}

// listsTag reports whether the field has "*", or an entity tag that matches.
// Header.List will not do, because in an entity tag a backslash escapes nothing.
func listsTag(h object.Header, name string, matches func(tag string) bool) bool {
	for list := range h.Values(name) {
		start, quoted := 0, false
		for i := range len(list) + 1 {
			switch {
			case i == len(list), list[i] == ',' && !quoted:
				if tag := object.Trim(list[start:i]); tag == "*" || tag != "" && matches(tag) {
					return true
				}
				start = i + 1
			case list[i] == '"':
				quoted = !quoted
			}
		}
	}
	return false
}

// notAfter reports whether a and b are dates, and a is not the later one.
func notAfter(a, b string, now time.Time) bool {
	first, ok := ParseDate(a, now)
	if !ok {
		return false
	}
	second, ok := ParseDate(b, now)
	return ok && !first.After(second)
}

// Part is what a request's Range selects.
type Part struct {
	// Status is 200 for the whole body, 206 for the part, or 416 if the body has no such part.
	Status        int
	Start, Length int64
}

// SelectPart applies Range and If-Range to a response whose body has the length.
// As RFC 9110 allows, the answer to several ranges, to a malformed one, and from
// a body of unknown length is the whole body.
func SelectPart(req object.Header, head *object.Head, length int64, now time.Time) Part {
	whole := Part{Status: 200, Length: length}
	spec, rest, _ := req.Find("Range")
	if !object.HasPrefix(spec, "bytes=") || rest.Has("Range") || head.Status != 200 || length <= 0 || !ifRange(req, head.Header, now) {
		return whole
	}
	from, to, found := strings.Cut(object.Trim(spec[len("bytes="):]), "-")
	start, hasStart := parseDigits(from)
	end, hasEnd := parseDigits(to)
	switch {
	case !found:
		return whole
	case from == "" && hasEnd:
		start, end = max(0, length-end), length-1
	case hasStart && to == "":
		end = length - 1
	case !hasStart || !hasEnd || end < start:
		return whole
	}
	if start >= length {
		return Part{Status: 416}
	}
	return Part{Status: 206, Start: start, Length: min(end, length-1) - start + 1}
}

// parseDigits reads a number without a sign. For one too large it returns the largest, which is past the end of any body.
func parseDigits(s string) (int64, bool) {
	if s == "" || strings.Trim(s, "0123456789") != "" {
		return 0, false
	}
	n, _ := strconv.ParseInt(s, 10, 64)
	return n, true
}

// ifRange reports whether the client's part is of the same bytes, by a strong validator.
func ifRange(req, h object.Header, now time.Time) bool {
	validator, _, asked := req.Find("If-Range")
	if !asked {
		return true
	}
	if strings.HasPrefix(validator, `"`) {
		return validator == StrongValidator(h)
	}
	// A date is strong only if the second that it names was over when the response was made.
	modified, ok := ParseDate(validator, now)
	date, _ := dateField(h, "Date", now)
	return ok && validator == h.Get("Last-Modified") && date.After(modified)
}
