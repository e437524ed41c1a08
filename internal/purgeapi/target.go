package purgeapi

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy"
	"github.com/coldframe-cache/coldframe/internal/purge"
)

// readTarget returns the rules for a PURGE or BAN that names copies by its target alone.
// Some clients mean that as a URL and others as a pattern, and not all of them say which.
func (a *Access) readTarget(req *object.Request) ([]purge.Rule, error) {
	if name := unknownSelector(req.Header); name != "" {
		return nil, fmt.Errorf("%.80s seems to name copies, but is not a field that is known here; "+
			"name tags with Surrogate-Key or xkey, or send a BAN with a pattern in X-Url", name)
	}
	method := cmp.Or(req.Header.Get("X-Purge-Method"), req.Header.Get("X-VC-Purge-Method"))
	switch {
	case !object.IsAny(method, "", "default", "exact", "regex"):
		return nil, fmt.Errorf("X-Purge-Method or X-VC-Purge-Method is default, exact or regex, not %.40q", method)
	case !strings.HasPrefix(req.Target, "/"):
		return nil, errors.New("the target must begin with /")
	case req.Method == "BAN":
		// Shopware's and Drupal's VCL ban on every host, and Shopware sends no site's name.
		return one(banPattern(req.Target))
	case req.Host == "":
		return nil, errors.New("a PURGE needs a Host")
	}

	var onHost []purge.Condition
	if !a.namesTheCache(req) {
		onHost = []purge.Condition{{Field: purge.FieldHost, Operator: purge.Equal, Value: req.Host}}
	}
	if onHost == nil && req.Target == "/" && strings.HasPrefix(req.Header.Get("User-Agent"), "GuzzleHttp/") {
		// Older Shopware clears its whole cache so. Only its HTTP library tells it from Plone, which means the home page.
		return one(banTarget("/"))
	}
	if object.Is(method, "regex") {
		return one(banTarget(asPattern(req.Target), onHost...))
	}
	if object.Is(req.Header.Get("X-VC-Purge-Method"), "default") {
		// The VCL that goes with this field purges the page with any query.
		path, _, _ := strings.Cut(req.Target, "?")
		return one(banTarget("^"+anyOf(path)+`(\?|$)`, onHost...))
	}

	var byURL purge.Rule
	var err error
	if onHost != nil {
		byURL, err = purge.URL(req.Host, req.Target)
	} else {
		byURL, err = banTarget(a.patternOfURL(req))
	}
	if err != nil || method != "" || !mayBePattern(req.Target) {
		return one(byURL, err)
	}
	byPattern, err := banPattern(req.Target, onHost...)
	return []purge.Rule{byURL, byPattern}, err
}

// unknownSelector returns the name of a field that seems to say which copies are meant, or "". The
// caller has found no such field that it knows. To purge the target instead would confirm the wrong thing.
func unknownSelector(h object.Header) string {
	for name := range h.All() {
		words := strings.Split(strings.ToLower(name), "-")
		has := func(wanted ...string) bool {
			return slices.ContainsFunc(words, func(word string) bool { return slices.Contains(wanted, word) })
		}
		// Tracing adds fields such as X-Datadog-Tags to every request, so a word like "tags" is not enough.
		selects := has("tag", "tags", "keys", "all", "url", "prefix", "pattern", "regex")
		if has("ban") && !has("key", "token", "secret") || has("pattern", "regex") ||
			selects && has("purge", "cache", "invalidate", "invalidation", "surrogate", "xkey") {
			return name
		}
	}
	return ""
}

// mayBePattern reports whether a target has what is common in patterns and rare in URLs. W3 Total Cache
// sends /.* and a pattern for its sitemaps in the same way as it sends URLs.
func mayBePattern(target string) bool {
	path, _, _ := strings.Cut(target, "?")
	return strings.ContainsAny(path, `*\`) || strings.Contains(path, ".+") || strings.HasSuffix(target, "*")
}

// asPattern returns a pattern that matches the target read as a regular expression, and
// read as a prefix in which * and .* stand for any text. Drupal means the latter by /files/*.jpg.
func asPattern(target string) string {
	parts := strings.Split(strings.ReplaceAll(target, ".*", "*"), "*")
	for i := range parts {
		parts[i] = regexp.QuoteMeta(parts[i])
	}
	wildcard := strings.Join(parts, ".*")
	// A final /* matches as a regular expression wherever it would as a wildcard.
	if wildcard == target || wildcard == strings.TrimSuffix(target, "/*")+"/.*" {
		return target
	}
	return "^" + wildcard + "|" + target
}

// banPattern is for a target that its client has not declared a regular expression. If it
// does not compile as one, all that begins with its text up to the first special character is banned.
func banPattern(target string, onHost ...purge.Condition) (purge.Rule, error) {
	r, err := banTarget(asPattern(target), onHost...)
	if end := strings.IndexAny(target, `\.+*?()|[]{}^$`); err != nil && end >= 0 {
		return banTarget("^"+target[:end], onHost...)
	}
	return r, err
}

func banTarget(pattern string, onHost ...purge.Condition) (purge.Rule, error) {
	return purge.Ban(append(slices.Clip(onHost), purge.Condition{Field: purge.FieldURL, Operator: purge.Match, Value: pattern})...)
}

// namesTheCache reports whether the request's Host looks like an address of this cache, and not like a
// site's name. Plone and Shopware send the address that they connect to, and mean the path on their site.
// A wrong yes purges the path on more hosts than was meant, which is safe.
func (a *Access) namesTheCache(req *object.Request) bool {
	if a.siteOfHost(req.Host) != nil {
		return false
	}
	address := url.URL{Host: strings.ToLower(req.Host)}
	name, port := strings.TrimSuffix(address.Hostname(), "."), address.Port()
	if _, err := netip.ParseAddr(name); err == nil || !strings.Contains(name, ".") {
		return true
	}
	if slices.Contains([]string{".internal", ".local", ".localdomain", ".svc"}, name[strings.LastIndexByte(name, '.'):]) {
		return true
	}
	return req.Socket != nil && port != "80" && port != "443" && port == strconv.Itoa(int(req.Socket.Local.Port()))
}

// patternOfURL returns a pattern for the request's target, as the route of any host may have rewritten its query.
func (a *Access) patternOfURL(req *object.Request) string {
	targets := []string{req.Target}
	if a.Plan != nil && strings.Contains(req.Target, "?") {
		hosts := []string{req.Host}
		for _, site := range append([]*policy.Site{a.Plan.Top}, a.Plan.Sites...) {
			hosts = append(hosts, site.Hosts...)
			for _, route := range site.Routes {
				hosts = append(hosts, route.Hosts...)
			}
		}
		for _, host := range hosts {
			_, target := a.Plan.KeyOf(object.Key(host + req.Target)).Split()
			targets = append(targets, target)
		}
	}
	return "^" + anyOf(targets...) + "$"
}

// anyOf returns a pattern for the targets. As a purge by URL does, it names each as it is written and in its canonical form.
func anyOf(targets ...string) string {
	var quoted []string
	for _, target := range targets {
		quoted = append(quoted, regexp.QuoteMeta(string(purge.Canonical(object.Key(target)))))
		if utf8.ValidString(target) { // a pattern must be
			quoted = append(quoted, regexp.QuoteMeta(target))
		}
	}
	slices.Sort(quoted)
	return "(" + strings.Join(slices.Compact(quoted), "|") + ")"
}
