package freshness

import (
	"net/url"
	"slices"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// ChangedTargets returns the targets that a successful response to an unsafe request names in
// Location and Content-Location, and so may have changed too (RFC 9111, 4.4). It leaves out
// those on any other host or port, or one site could empty another's cache.
func ChangedTargets(req *object.Request, resp *object.Head) (targets []string) {
	if req.Safe() || resp.Status >= 400 {
		return nil
	}
	for _, name := range [...]string{"Location", "Content-Location"} {
		if to, ok := Resolve(req, resp.Header.Get(name)); ok && sameHost(req, to) {
			targets = append(targets, to.RequestURI())
		}
	}
	return targets
}

// Resolve returns the URL that a reference in the response to the request stands for.
// It reports false if the reference is empty or malformed, or is not for HTTP.
func Resolve(req *object.Request, reference string) (_ *url.URL, ok bool) {
	if reference == "" {
		return nil, false
	}
	base, err := url.ParseRequestURI(req.Target)
	if err != nil {
		// net/url refuses a stray %. That is no obstacle to a reference that has its own whole path.
		base = &url.URL{Path: "/"}
	}
	base.Scheme, base.Host = "http", req.Host
	if object.HasPrefix(req.Scope, "https") {
		base.Scheme = "https"
	}
	to, err := base.Parse(reference)
	return to, err == nil && (to.Scheme == "http" || to.Scheme == "https") && to.Host != ""
}

// Hosts returns the names under which the client has asked for the site: the request's
// own host, and any that a trusted proxy has forwarded.
func Hosts(req *object.Request) []string {
	return slices.AppendSeq([]string{req.Host}, req.Header.List("X-Forwarded-Host"))
}

// sameHost ignores the scheme, as keys do.
func sameHost(req *object.Request, to *url.URL) bool {
	host := string(object.AppendHost(nil, to.Host, to.Scheme == "https"))
	return slices.ContainsFunc(Hosts(req), func(own string) bool {
		return string(object.AppendHost(nil, own, object.HasPrefix(req.Scope, "https"))) == host
	})
}
