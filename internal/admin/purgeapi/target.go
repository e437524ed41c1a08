package purgeapi

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy/builtin"
)

func purgeMethod(h object.Header) string {
	return cmp.Or(h.Get("X-Purge-Method"), h.Get("X-VC-Purge-Method"))
}

// targetRules returns the rules for the target of a PURGE on one host, or on any if host is empty.
// Some clients mean the target as a URL and others as a pattern, and not all of them say which.
func (a *Access) targetRules(req *object.Request, host string) ([]purge.Rule, error) {
	var onHost []purge.Condition
	if host != "" {
		onHost = []purge.Condition{hostIs(host)}
	}
	method, target := purgeMethod(req.Header), withoutFragment(req.Target)
	if object.Is(method, "regex") {
		return one(banTarget(asPattern(req.Target), onHost...))
	}
	if object.Is(req.Header.Get("X-VC-Purge-Method"), "default") {
		// The VCL that goes with this field purges the page with any query.
		path, _, _ := strings.Cut(target, "?")
		return one(banTarget("^"+anyOf(path)+`(\?|$)`, onHost...))
	}

	var byURL purge.Rule
	var err error
	if host != "" {
		byURL, err = purge.URL(host, target)
	} else {
		byURL, err = banTarget(a.patternOfURL(req.Host, target))
	}
	if err != nil || method != "" || !mayBePattern(target) && !mayBePattern(req.Target) {
		return one(byURL, err)
	}
	byPattern, err := banPattern(req.Target, onHost...)
	return []purge.Rule{byURL, byPattern}, err
}

func withoutFragment(target string) string {
	target, _, _ = strings.Cut(target, "#")
	return target
}

// mayBePattern reports whether a target has what is common in patterns and rare in URLs. W3 Total Cache
// sends /.* and a pattern for its sitemaps in the same way as it sends URLs.
func mayBePattern(target string) bool {
	path, _, _ := strings.Cut(target, "?")
	return strings.ContainsAny(path, `*\`) || strings.Contains(path, ".+") || strings.HasSuffix(target, "*")
}

// asPattern returns a pattern that matches the target read as a regular expression, and
// read as a prefix in which * and .* stand for any text. Drupal means the latter by /files/*.jpg.
// Only the prefix loses a fragment, since a regular expression may have a # of its own.
func asPattern(target string) string {
	parts := strings.Split(strings.ReplaceAll(withoutFragment(target), ".*", "*"), "*")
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
	if end := strings.IndexAny(target, `\.+*?()|[]{}^$#`); err != nil && end >= 0 {
		return banTarget("^"+target[:end], onHost...)
	}
	return r, err
}

func banTarget(pattern string, onHost ...purge.Condition) (purge.Rule, error) {
	return purge.Ban(append(slices.Clip(onHost), purge.Condition{Field: purge.FieldURL, Operator: purge.Match, Value: pattern})...)
}

// patternOfURL returns a pattern for the target, as the route of any host may have rewritten its query.
func (a *Access) patternOfURL(host, target string) string {
	targets := []string{target}
	if strings.Contains(target, "?") {
		hosts := []string{host}
		for _, site := range append([]*builtin.Site{a.Plan.Top}, a.Plan.Sites...) {
			hosts = append(hosts, site.Hosts...)
			for _, route := range site.Routes {
				hosts = append(hosts, route.Hosts...)
			}
		}
		for _, host := range hosts {
			_, rewritten := a.Plan.KeyOf(object.Key(host + target)).Split()
			targets = append(targets, rewritten)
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
