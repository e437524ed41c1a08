package purgeapi

import (
	"slices"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// unknownSelector returns the name of a field that seems to say which copies are meant, but is
// not read here, or "". To carry out the rest of the request would confirm the wrong thing.
func unknownSelector(req *object.Request) string {
	// Some clients send the same tags under several names, for several kinds of cache.
	knownTags := map[string]bool{}
	for name, value := range req.Header.All() {
		if purge.IsTagField(name) {
			knownTags[value] = true
		}
	}
	// Without a page id, a request from TYPO3 reaches its whole installation, whatever else it says.
	wholeTYPO3 := isTYPO3(req.Header) && (req.Header.Has(typo3All) || !req.Header.Has(typo3Page))
	for name, value := range req.Header.All() {
		switch {
		case isKnownField(name), knownTags[value], wholeTYPO3 && object.HasPrefix(name, "Varnish-Ban-"):
		case !seemsToSelect(name, value):
		case isPlainURLField(name) && repeatsTarget(req, value):
		default:
			return name
		}
	}
	return ""
}

func isKnownField(name string) bool {
	for _, field := range patternFields {
		if object.Is(name, field.name) {
			return true
		}
	}
	return purge.IsTagField(name) ||
		object.IsAny(name, "xkey-purge", "xkey-softpurge", typo3All, typo3Page, typo3Site, "Fastly-Soft-Purge")
}

// isPlainURLField reports whether the name is one under which a proxy may pass on the URL of any request.
func isPlainURLField(name string) bool {
	return object.IsAny(name, "X-Uri", "X-Path", "Url", "Uri", "Path")
}

// repeatsTarget reports whether a field's value is only the request's own path, target or URL.
func repeatsTarget(req *object.Request, value string) bool {
	if schemeAndHost.MatchString(value) {
		host, target, _ := SplitURL(value)
		if !object.Is(host, req.Host) && !object.IsAny(host, forwardedHosts(req)...) {
			return false
		}
		value = target
	}
	path, _, _ := strings.Cut(req.Target, "?")
	return value == req.Target || value == path
}

// seemsToSelect judges a field by the words in its name. It must say no to all that HTTP clients, proxies and tracers
// add to any request, such as X-Original-URL, X-Api-Key and X-Datadog-Tags, and to secrets such as X-Purge-Key.
func seemsToSelect(name, value string) bool {
	words := strings.FieldsFunc(strings.ToLower(name), func(r rune) bool { return r == '-' || r == '_' })
	if len(words) > 1 && words[0] == "x" {
		words = words[1:]
	}
	has := func(wanted ...string) bool {
		return slices.ContainsFunc(words, func(word string) bool { return slices.Contains(wanted, word) })
	}
	verbs := []string{"purge", "softpurge", "invalidate", "invalidation", "flush", "evict"}
	namesURLs := has("url", "urls", "uri", "uris", "path", "paths", "prefix", "prefixes")
	switch {
	case len(words) == 0, has("datadog", "dd", "dynatrace", "trace", "tracing", "baggage", "uberctx", "grpc", "envoy", "amz", "amzn"):
		return false
	case has("tag", "tags", "pattern", "patterns", "regex", "regexp", "wildcard", "xkey", "ykey", "hashtwo"):
		return true
	case has("ban"):
		return !has("key", "token", "secret")
	case len(words) == 1 && (namesURLs || has("key", "keys")):
		return true
	case (has(verbs...) || has("cache", "surrogate")) && (namesURLs || has("keys", "group", "groups", "all", "everything")):
		return true
	case has("key"):
		return has("cache", "surrogate") && !has(verbs...) && !has("api", "auth", "secret")
	}
	// X-LiteSpeed-Purge says what to purge. X-Cache-Purge: true says only that the request is a purge.
	return slices.Contains(verbs, words[len(words)-1]) && !object.IsAny(value, "1", "true", "yes", "on")
}
