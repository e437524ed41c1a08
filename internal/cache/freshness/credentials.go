package freshness

import (
	"slices"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// audience returns the most credentials that a request may have, and still be served a shared response.
func audience(c *control, head *object.Head) object.Credentials {
	declaredPublic := c.public || c.sMaxAge.set || c.cdn
	switch {
	case declaredPublic && (head.Status == 200 || head.Status == 301 || head.Status == 308):
		return object.Authorized
	case head.Status == 200 && isStatic(mediaType(head.Header)) && !isAttachment(head.Header):
		// Browsers send a site's cookies with every request, also for the files that never depend on them.
		return object.Cookies
	}
	return object.Anonymous
}

// ServableInOutage reports whether a copy that does not admit the request may be served to it in an outage.
// For a visitor with cookies, the anonymous page is better than an error.
func ServableInOutage(c *object.Copy, req *object.Request) bool {
	return req.Credentials == object.Cookies && c.Status == 200 && isHTML(c.Header)
}

func isAttachment(h object.Header) bool {
	for value := range h.Values("Content-Disposition") {
		// RFC 6266 has an unknown type taken for an attachment.
		if kind, _, _ := strings.Cut(value, ";"); !object.Is(object.Trim(kind), "inline") {
			return true
		}
	}
	return false
}

// keptForCookie reports whether the response to a request with credentials may be stored
// for the requests that have the very same cookies.
func keptForCookie(req *object.Request, head *object.Head, vary string) bool {
	// The origin may have seen the client's own Accept-Encoding, but the variant is selected by its normal form.
	coding := head.Header.Get("Content-Encoding")
	readable := coding == "" || req.AcceptEncoding == "" || req.Header.Lists("Accept-Encoding", coding)
	return req.Credentials == object.Cookies && variesOnCookie(vary) && readable
}

// trusted reports whether trust-public shares a response to a request with credentials, given that it states a ttl.
func trusted(req *object.Request, c *control, head *object.Head, vary string) bool {
	forAll := c.public || c.sMaxAge.set
	switch {
	case req.Credentials == object.Authorized && !forAll && !c.mustRevalidate:
		return false
	case isPage(head.Header):
		return forAll || c.cdn || variesOnCookie(vary)
	}
	return true
}

// isPage reports whether the response is HTML or JSON, which applications
// personalise and often forget to mark.
func isPage(h object.Header) bool {
	for value := range h.Values("Content-Type") {
		t, _, _ := strings.Cut(strings.ToLower(value), ";")
		if strings.Contains(t, "html") || strings.Contains(t, "json") {
			return true
		}
	}
	return false
}

// variesOnCookie takes a list in the form of object.Variant.Vary.
func variesOnCookie(vary string) bool { return slices.Contains(strings.Split(vary, ","), "cookie") }
