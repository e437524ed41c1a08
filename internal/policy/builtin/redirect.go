package builtin

import (
	"net/url"
	"slices"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// restoreQuery adds to a redirect's Location the parameters that the route has taken out of this
// client's query. The origin never saw them, and without them the page that the client
// lands on could not tell which campaign or advertisement it has come from.
//
// Only the reply changes and never the copy, so no client gets another's parameters.
func (p *Policy) restoreQuery(req *object.Request, reply *object.Reply) {
	if req.ClientQuery == "" || !isRedirect(reply.Status) {
		return
	}
	location := reply.Header.Get("Location")
	to, ok := freshness.Resolve(req, location)
	if !ok || location[0] == '#' {
		return
	}
	_, sentQuery, _ := strings.Cut(req.Target, "?")
	// A name that the origin has seen was not taken out, and one that it has put in the URL keeps its value.
	known := map[string]bool{}
	for _, parameter := range parameters(sentQuery + "&" + to.RawQuery) {
		known[parameterName(parameter)] = true
	}
	missing := slices.DeleteFunc(parameters(req.ClientQuery), func(parameter string) bool { return known[parameterName(parameter)] })
	if len(missing) > 0 && p.wouldCarry(req, to, missing) {
		edits := Edits{}.With("Location", object.Field("Location", withParameters(location, missing)))
		reply.Header = edits.apply(req, reply.Header)
	}
}

func isRedirect(status int) bool {
	return status == 301 || status == 302 || status == 303 || status == 307 || status == 308
}

// wouldCarry reports whether a redirect to the URL is to have the parameters that the origin has not seen.
func (p *Policy) wouldCarry(req *object.Request, to *url.URL, missing []string) bool {
	path, query, _ := strings.Cut(req.Target, "?")
	switch {
	case to.RawQuery == query && (query != "" || to.EscapedPath() == path):
		// The origin has copied the query, or the whole target, so it would have copied these too.
		return true
	case !p.onSameSite(req, to):
		return false
	case to.RawQuery == "":
		return true
	}
	// The URL has a query of its own, which may be signed. Add to that only what the origin will not get.
	longer := withParameters(to.RequestURI(), missing)
	r := p.plan.Match(to.Host, longer)
	return !r.Pass && string(r.appendTarget(nil, longer)) == string(r.appendTarget(nil, to.RequestURI()))
}

// onSameSite reports whether the URL is on the request's host, whatever the scheme and
// the port and with or without "www.", or on another host of the same configured site.
func (p *Policy) onSameSite(req *object.Request, to *url.URL) bool {
	if site := p.plan.SiteOf(req.Host); site != nil && site == p.plan.SiteOf(to.Host) {
		return true
	}
	bare := func(host string) string {
		return strings.TrimPrefix(strings.ToLower((&url.URL{Host: host}).Hostname()), "www.")
	}
	wanted := bare(to.Host)
	return slices.ContainsFunc(freshness.Hosts(req), func(host string) bool { return bare(host) == wanted })
}

func parameters(query string) []string {
	return strings.FieldsFunc(query, func(r rune) bool { return r == '&' })
}

// withParameters adds to the query of a URL, and leaves the rest of it byte for byte.
func withParameters(reference string, added []string) string {
	before, _, _ := strings.Cut(reference, "#")
	separator := "&"
	switch _, query, hasQuery := strings.Cut(before, "?"); {
	case !hasQuery:
		separator = "?"
	case query == "" || strings.HasSuffix(query, "&"):
		separator = ""
	}
	return before + separator + strings.Join(added, "&") + reference[len(before):]
}
