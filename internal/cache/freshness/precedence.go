package freshness

import (
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// Many origins name a field in Vary only when the request has that field. They send
// "Vary: Origin" to a cross-origin request, and no Vary to any other. The response
// without it then matches every request, also those that have a better one (RFC 9111, 4.1).
// This file has the rules that keep such a response from hiding the others.

// Outranks reports whether a request that matches both copies is to get a rather than b,
// whichever is newer. That is so if a varies on every field that b does, and on more.
//
// Under VCL the newest copy always wins, as in Varnish.
func Outranks(a, b *object.Copy) bool {
	return VariesOnMore(a.Variant.Vary, b.Variant.Vary) && !a.Key.Opaque()
}

// OmitsVary reports whether a response to the request seems to have left fields out of its
// Vary only because the request lacks them. The evidence is another variant, which
// varies on more fields, and was fetched for a request that did have one of those.
func OmitsVary(req *object.Request, vary string, other *object.Variant) bool {
	if other.Scope != req.Scope || !VariesOnMore(other.Vary, vary) || req.Key.Opaque() {
		return false
	}
	var otherHadOne bool
	var listed object.Names
	listed.AddAll(strings.SplitSeq(vary, ","))
	sent := req.Header.Names()
	values := other.Selector // one line for each field, which is empty if its request lacked the field
	for name := range strings.SplitSeq(other.Vary, ",") {
		var value string
		if value, values, _ = strings.Cut(values, "\n"); listed.Has(name) {
			continue
		}
		if sent.Has(name) {
			return false
		}
		otherHadOne = otherHadOne || value != ""
	}
	return otherHadOne
}

// VariesOnMore reports whether the list of fields a has all those of b, and at least one more.
func VariesOnMore(a, b string) bool {
	if len(a) <= len(b) {
		return false
	}
	// Both are sorted, so one pass over a finds all the names of b.
	for b != "" {
		var wanted, name string
		for wanted, b, _ = strings.Cut(b, ","); name != wanted; name, a, _ = strings.Cut(a, ",") {
			if a == "" {
				return false
			}
		}
	}
	return true
}
