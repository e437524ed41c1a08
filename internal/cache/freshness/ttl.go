package freshness

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

const maxGuessedTTL = time.Hour

// statedTTL returns the freshness lifetime that the origin has stated, counted from birth, if it has stated one.
func statedTTL(c *control, h object.Header, wall time.Time) (ttl time.Duration, stated bool) {
	if s := cmp.Or(c.cdnTTL, c.sMaxAge, c.maxAge); s.set {
		return s.d, true
	}
	if !h.Has("Expires") || c.targeted {
		return 0, false
	}
	if expires, ok := dateField(h, "Expires", wall); ok {
		return object.Span(expires.Sub(dateOf(h, wall))), true
	}
	return 0, true
}

// unstatedTTL returns the ttl of a response that states none: the operator's default, or else a guess.
func (r *Rules) unstatedTTL(req *object.Request, head *object.Head, wall time.Time) (ttl time.Duration, guessed bool) {
	if ttl = r.DefaultTTL; ttl <= 0 {
		ttl = guessTTL(req.Target, head.Header, wall)
		guessed = ttl > 0
	}
	if head.Status >= 400 {
		ttl = min(ttl, r.NegativeTTL)
	}
	return ttl, guessed
}

// guessTTL returns a tenth of the time since the last change (RFC 9111, 4.2.2), or 0 where that could be wrong.
func guessTTL(target string, h object.Header, wall time.Time) time.Duration {
	modified, ok := dateField(h, "Last-Modified", wall)
	// RFC 9111 gives Pragma no meaning in a response, but it is reason enough not to guess.
	if !ok || h.Lists("Pragma", "no-cache") {
		return 0
	}
	// A query mostly asks for something that a program works out. On an asset it is mostly a version.
	if _, query, _ := strings.Cut(target, "?"); query != "" && (!isAsset(mediaType(h)) || isSigned(query)) {
		return 0
	}
	return min(object.Span(dateOf(h, wall).Sub(modified))/10, maxGuessedTTL)
}

func dateOf(h object.Header, wall time.Time) time.Time {
	if date, ok := dateField(h, "Date", wall); ok {
		return date
	}
	return wall
}

// The parameters of signed URLs, in lower case: words that their names contain, and whole names.
// They cover S3, CloudFront, Google Cloud, Azure, Akamai, Cloudflare, imgix, Discord, Meta and nginx's secure_link.
var (
	signatureWords = []string{"sig", "token", "expir", "hmac", "auth", "credential", "secret", "policy", "jwt"}
	signatureNames = []string{"md5", "st", "se", "s", "e", "ex", "exp", "key", "hash", "hm", "oh", "hdnts", "hdnea", "verify"}
)

// isSigned reports whether a query seems to grant access, which the origin may end at any time.
func isSigned(query string) bool {
	for parameter := range strings.SplitSeq(strings.ToLower(query), "&") {
		name, _, _ := strings.Cut(parameter, "=")
		if slices.Contains(signatureNames, name) ||
			slices.ContainsFunc(signatureWords, func(word string) bool { return strings.Contains(name, word) }) {
			return true
		}
	}
	return false
}
