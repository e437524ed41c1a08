package purgeapi

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/purge"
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

// Rule returns the rule that the request asks for, or what is wrong with it. Site is left to a node, which knows the sites.
func (q *Request) Rule() (r purge.Rule, err error) {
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
		r, err = urlRule(q.URLs...)
	case len(q.Tags) > 0:
		// Whole as well as split: only a name in Cache-Groups can have a space or a comma.
		r, err = purge.Tags(slices.Concat(q.Tags, purge.SplitTags(strings.Join(q.Tags, " ")))...)
	case q.Ban != "":
		r, err = purge.ParseBan(q.Ban)
	default:
		r = purge.All()
	}
	if err != nil {
		return r, err
	}
	return soften(r, q.Soft, q.GraceSeconds)
}

func urlRule(urls ...string) (purge.Rule, error) {
	var keys []string
	for _, u := range urls {
		host, target, ok := SplitURL(u)
		r, err := purge.URL(host, target)
		if !ok || err != nil {
			return purge.Rule{}, fmt.Errorf("%.200q is not a URL with a host and no spaces, such as https://example.com/news", u)
		}
		keys = slices.AppendSeq(keys, r.Names())
	}
	return purge.Keys(keys...)
}

// SplitURL returns a URL's host, with an international name in Punycode, and its target as it is written.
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
