package builtin

import (
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// steering are request fields by which common frameworks let a client choose
// another URL, method or kind of answer, without saying so in Vary. Some proxies
// add them to every request, so they can neither be dropped nor skip the cache.
var steering = newFieldSet(
	// The URL.
	"X-Original-URL", "X-Original-URI", "X-Rewrite-URL", "X-Override-URL", "X-Envoy-Original-Path",
	"X-Script-Name", "Script-Name", "Path-Info",
	"X-Forwarded-Prefix", "X-Forwarded-Path", "X-Forwarded-Uri", "X-Forwarded-Script-Name",
	// The host and the scheme.
	"X-Host", "X-Original-Host", "X-HTTP-Host-Override", "X-Forwarded-Host", "X-Forwarded-Port",
	"X-Scheme", "X-Url-Scheme", "Front-End-Https", "CF-Visitor", "CloudFront-Forwarded-Proto",
	"X-Forwarded-Scheme", "X-Forwarded-Protocol", "X-Forwarded-Ssl",
	"Ssl-Offloaded", "Fastly-SSL", "X-ARR-SSL", "X-AppService-Proto", "Https", "X-Https", "X-SSL",
	// The method.
	"X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override", "X-Forwarded-Method",
	// Next.js and Rack take these for their own infrastructure's.
	"X-Middleware-Prefetch", "X-Middleware-Subrequest", "X-Now-Route-Matches", "X-Matched-Path", "X-Nextjs-Data",
	"X-Invoke-Path", "X-Invoke-Status", "X-Sendfile-Type", "X-Accel-Mapping",
)

// steers reports whether a field with the name separates copies.
func steers(name string) bool {
	if steering.has(name) {
		return true
	}
	// A shared fetch leaves preconditions out, but only those that are spelt as such.
	return object.BeginsAlike(name, "If-") && object.Misspelt(name)
}

// appendScope appends the scheme, and then whatever else in the rewritten header
// says which URL or method is meant.
func appendScope(w []byte, h object.Header) []byte {
	separator := ""
	for scheme := range h.Values("X-Forwarded-Proto") {
		w, separator = append(append(w, separator...), scheme...), ","
	}
	for name, value := range h.All() {
		switch {
		case object.Is(name, "Forwarded"):
			for pair := range strings.FieldsFuncSeq(value, func(r rune) bool { return r == ';' || r == ',' }) {
				if pair = object.Trim(pair); object.HasPrefix(pair, "host") || object.HasPrefix(pair, "proto") {
					w = append(append(w, '\n'), pair...)
				}
			}
		case steers(name):
			w = append(append(object.AppendLower(append(w, '\n'), name), ':'), value...)
		}
	}
	return w
}
