package purgeapi

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// Path is the route on the admin address that takes a Request, by POST.
const Path = "/v1/invalidate"

// Request is an invalidation as applications and the commands write it. It is InvalidateRequest in JSON.
type Request struct {
	URLs         []string `json:"urls,omitempty"`
	Tags         []string `json:"tags,omitempty"`
	Ban          string   `json:"ban,omitempty"`
	All          bool     `json:"all,omitempty"`
	Site         string   `json:"site,omitempty"`
	Soft         bool     `json:"soft,omitempty"`
	GraceSeconds uint32   `json:"grace_seconds,omitempty"`
}

// maxURLPatterns bounds the URLs of one request that may be patterns, since each becomes a ban.
const maxURLPatterns = 100

// Rules returns the rules that the request asks for, or what is wrong with it. Site is left to a node, which knows the sites.
func (q *Request) Rules() (rules []purge.Rule, err error) {
	ways := 0
	for _, given := range [...]bool{len(q.URLs) > 0, len(q.Tags) > 0, q.Ban != "", q.All} {
		if given {
			ways++
		}
	}
	switch {
	case ways != 1:
		err = errors.New("name the copies by exactly one of urls, tags, ban and all")
	case len(q.URLs) > 0:
		rules, err = urlRules(q.URLs...)
	case len(q.Tags) > 0:
		// Whole as well as split: only a name in Cache-Groups can have a space or a comma.
		rules, err = one(purge.Tags(slices.Concat(q.Tags, purge.SplitTags(strings.Join(q.Tags, " ")))...))
	case q.Ban != "":
		rules, err = one(purge.ParseBan(q.Ban))
	default:
		rules = []purge.Rule{purge.All()}
	}
	if err != nil {
		return nil, err
	}
	return mapRules(rules, func(r purge.Rule) (purge.Rule, error) { return soften(r, q.Soft, q.GraceSeconds) })
}

// urlRules returns one rule for all the URLs as they are written. As a PURGE does, it adds a ban for each that may be a pattern.
func urlRules(urls ...string) ([]purge.Rule, error) {
	var keys []string
	var bans []purge.Rule
	for _, u := range urls {
		host, target, ok := SplitURL(u)
		urlKeys, err := purge.URLKeys(host, target)
		switch {
		case !ok || err != nil:
			return nil, fmt.Errorf("%.200q is not a URL with a host and no spaces, such as https://example.com/news", u)
		case strings.Contains(host, "*"):
			return nil, fmt.Errorf("%.200q has * in its host; name each host, or use a ban on req.http.host", u)
		}
		if keys = append(keys, urlKeys...); !mayBePattern(target) {
			continue
		}
		if len(bans) == maxURLPatterns {
			return nil, fmt.Errorf("more than %d of the URLs are patterns; send several requests, or one ban", maxURLPatterns)
		}
		ban, err := banPattern(target, hostIs(host))
		if err != nil {
			return nil, err
		}
		bans = append(bans, ban)
	}
	byURL, err := purge.Keys(keys...)
	return append([]purge.Rule{byURL}, bans...), err
}

// SplitURL returns a URL's host, with an international name in Punycode, and its target as it is written, less any fragment.
// The scheme is optional. net/url would escape the target anew, and refuses some that clients send.
func SplitURL(u string) (host, target string, ok bool) {
	host, _, _ = strings.Cut(u, "#")
	for _, scheme := range [...]string{"http://", "https://"} {
		if object.HasPrefix(u, scheme) {
			host = host[len(scheme):]
		}
	}
	if i := strings.IndexAny(host, "/?"); i >= 0 {
		host, target = host[:i], host[i:]
	}
	if !strings.HasPrefix(target, "/") {
		target = "/" + target
	}
	host, err := purge.ASCIIHost(host)
	// What ends in a colon is some other scheme.
	return host, target, err == nil && httpguts.ValidHostHeader(host) && !strings.HasSuffix(host, ":") &&
		!strings.ContainsFunc(target, func(r rune) bool { return r <= ' ' || r == 0x7f })
}
