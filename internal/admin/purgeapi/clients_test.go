package purgeapi

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/config"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// stored is a cache's contents, by the names that the tests below use.
var stored = map[string]*object.Copy{
	"home":    {Key: "example.com/", Hidden: "Cache-Tags: node:10\r\nX-Magento-Tags: store\r\n"},
	"news":    {Key: "example.com/news/1", Hidden: "Cache-Tags: node:1 node:2\r\n", Head: typo3("7", "a")},
	"paged":   {Key: "example.com/news/1?page=2&by=date", Hidden: "Purge-Cache-Tags: node:1\r\n", Head: typo3("8", "a")},
	"sitemap": {Key: "example.com/post-sitemap1.xml"},
	"photo":   {Key: "example.com/files/gr%C3%BCn.jpg", Head: object.Head{Header: "Content-Type: image/jpeg\r\nX-Pool: static\r\n"}},
	"wiki":    {Key: "example.com/wiki/C++_(a*b)"},
	"foreign": {Key: "other.example/news/1", Head: typo3("7", "b")},
}

const (
	wholeHost  = "home news paged photo sitemap wiki"
	wholeCache = "foreign " + wholeHost
)

func typo3(page, site string) object.Head {
	return object.Head{Header: object.Field("TYPO3-Pid", page) + object.Field("TYPO3-Sitename", site)}
}

// reached names the stored copies that the cluster's rules match.
func (c *cluster) reached() string {
	return strings.Join(slices.DeleteFunc(slices.Sorted(maps.Keys(stored)), func(name string) bool {
		return !slices.ContainsFunc(c.applied, func(r purge.Rule) bool { return r.Matches(&purge.Subject{Copy: stored[name]}) })
	}), " ")
}

func TestWhatClientsReachOnListen(t *testing.T) {
	for _, tt := range []struct{ client, request, want string }{
		{"W3 Total Cache", "PURGE /.*", wholeHost},
		{"W3 Total Cache", "PURGE /news/.*", "news paged"},
		{"W3 Total Cache", `PURGE /([a-z0-9_\-]*?)sitemap([a-z0-9_\-]*)?\.xml`, "sitemap"},
		{"WordPress", "PURGE /files/gr%c3%bcn.jpg", "photo"},
		{"WordPress", "PURGE /files/gr%c3%bcn.*\nX-Purge-Method: regex", "photo"},
		{"Varnish Caching", "PURGE /news/.+\nX-VC-Purge-Method: regex", "news paged"},
		{"Varnish Caching", "PURGE /news/1\nX-VC-Purge-Method: default\nX-VC-Purge-Host: example.com\nX-VC-Purge-Key: k", "news paged"},
		{"Varnish Caching", "PURGE /news/1\nX-VC-Purge-Method: exact", "news"},
		{"MediaWiki", "PURGE /wiki/C%2B%2B_(a*b)", "wiki"},
		{"MediaWiki", "PURGE /wiki/C++_(a*b)", "wiki"},

		{"Shopware", "BAN /\nHost: cache.example.com", wholeCache},
		{"older Shopware", "PURGE /\nHost: varnish\nUser-Agent: GuzzleHttp/7", wholeCache},
		{"FOSHttpCache", "PURGE /\nUser-Agent: GuzzleHttp/7", "home"},
		{"Plone", "PURGE /\nHost: varnish\nUser-Agent: python-requests/2.32", "home"},
		{"Drupal", "BAN /.*", wholeCache},
		{"Drupal", "BAN /news/*", "foreign news paged"},
		{"Drupal", "BAN /files/*.jpg", "photo"},
		{"Drupal", "BAN /news/1?page=*", "paged"},
		{"Drupal", "BAN /wiki/C++_(*", "wiki"},
		{"Drupal", "BAN /tags\nCache-Tags: node:1 node:3", "news paged"},
		{"Drupal VM", "BAN /\nCache-Tags: (^|\\s)node:1(\\s|$)", "news paged"},
		{"Drupal VM", "BAN /\nPurge-Cache-Tags: node:1[0-9]", "home"},
		{"Lagoon", "BAN /\nHost: varnish:8080\nCache-Tags: .+", "home news paged"},

		{"Magento", "PURGE /\nX-Pool: static", "photo"},
		{"Magento", "PURGE /\nX-Pool: static\nX-Magento-Tags-Pattern: .*", "home photo"},

		{"TYPO3", "BAN /\nVarnish-Ban-All: 1", wholeCache},
		{"TYPO3", "BAN /\nVarnish-Ban-All: 1\nVarnish-Ban-TYPO3-Sitename: a", "news paged"},
		{"TYPO3", "BAN /\nVarnish-Ban-TYPO3-Pid: 7", "foreign news"},
		{"TYPO3", "PURGE /\nVarnish-Ban-TYPO3-Pid: 7\nVarnish-Ban-TYPO3-Sitename: a", "news"},
		{"TYPO3", "BAN /\nVarnish-Ban-TYPO3-CacheTag: t\nVarnish-Ban-TYPO3-Sitename: a", "news paged"},

		{"Plone", "PURGE /news/1\nHost: 127.0.0.1:8000", "foreign news"},
		{"Plone", "PURGE /news/1\nHost: [::1]", "foreign news"},
		{"Plone", "PURGE /news/1\nHost: varnish", "foreign news"},
		{"Plone", "PURGE /news/1\nHost: cache.plone.svc.cluster.local", "foreign news"},
		{"Plone", "PURGE /news/1\nHost: cache.example.com:6081", "foreign news"},
		{"Plone", "PURGE /news/1?page=2&by=date\nHost: localhost", "paged"},
		{"Plone", "PURGE /files/grün.jpg\nHost: localhost", "photo"},

		{"a fragment", "PURGE /news/1#top", "news"},
		{"a fragment", "PURGE /news/1#top\nHost: varnish", "foreign news"},
		{"a fragment", "PURGE /news/1#top\nX-VC-Purge-Method: default", "news paged"},
		{"a fragment", "PURGE /news/1?page=*#top", "paged"},
		{"a fragment", "BAN /files/#top", "photo"},
		{"a # in a pattern", "PURGE /news/[^#]*", "news paged"},

		{"X-Url", "PURGE /\nX-Url: ^/news/1$", "foreign home news"},
		{"X-Url", "PURGE /z\nX-Url: /news/1?page=2", "paged"},
		{"X-Url", "PURGE /z\nX-Url: https://example.com/files/", "photo"},
		{"X-Url", "BAN /\nX-Url: ^https?://example\\.com/files/", "photo"},
		{"X-Url", "PURGE /\nxkey: store\nX-Url: /files/", "home photo"},
		{"X-Content-Type", "PURGE /\nX-Content-Type: ^image/", "home photo"},
		{"X-Magento-Tags", "PURGE /z\nX-Magento-Tags: store", "home"},

		{"a proxy", "PURGE /news/1\nHost: cache.example.com\nX-Forwarded-Host: lb.example, example.com", "news"},
		{"a proxy", "PURGE /news/*\nHost: cache.example.com\nX-Host: example.com", "news paged"},
		{"a proxy", "PURGE /news/1\nX-Forwarded-Host: other.example", "foreign news"},
		{"a proxy", "PURGE /news/1\nX-Forwarded-Host: varnish, not a host", "news"},
		{"a proxy", "PURGE /news/1\nHost: cache.example.com\nFastly-Key: purge\nForwarded: for=a; Host=\"example.com:443\"", "news"},
		{"a pattern of hosts", "PURGE /news/1\nHost: cache.example.com\nX-Host: ^other", "foreign news"},
		{"a site on another port", "PURGE /news/1\nHost: example.com:8443", ""},
	} {
		c := new(cluster)
		if status, body := onListen(t, newAPI(c, access), "192.0.2.1", tt.request); status != 200 || c.reached() != tt.want {
			t.Errorf("%s, %q: %d %s reached %q, want %q", tt.client, tt.request, status, body, c.reached(), tt.want)
		}
	}
}

func TestWhatFastlysClientsReach(t *testing.T) {
	for request, want := range map[string]string{
		"/purge/https://example.com/news/1?by=date&page=2": "paged",
		"/purge/example.com/news/*":                        "news paged",
		"/purge/example.com%2Fnews%2F1%23top":              "news",
		"/service/s/purge/text":                            wholeCache,
		"/service/s/purge\nSurrogate-Key: text":            wholeCache,
		"/service/s/purge\nSurrogate-Key: image store":     "home photo",
	} {
		c := new(cluster)
		if status, body := onAdmin(t, newAPI(c, access), "192.0.2.1:1", "POST "+request+"\nFastly-Key: purge", ""); status != 200 || c.reached() != want {
			t.Errorf("%q: %d %s reached %q, want %q", request, status, body, c.reached(), want)
		}
	}
}

func TestWhatURLsInJSONReach(t *testing.T) {
	for body, want := range map[string]string{
		`{"urls": ["https://example.com/news/*"]}`:                                        "news paged",
		`{"urls": ["example.com:443/files/*.jpg#top", "other.example/*", "example.com"]}`: "foreign home photo",
		`{"urls": ["example.com/wiki/C++_(a*b)"]}`:                                        "wiki",
		`{"urls": ["%65xample.com/news/1#top"]}`:                                          "news",
		`{"ban": "req.url == /news/1#top"}`:                                               "foreign news",
	} {
		c := new(cluster)
		if status, reply := onAdmin(t, newAPI(c, access), "127.0.0.1:1", "POST "+Path, body); status != 200 || c.reached() != want {
			t.Errorf("%s: %d %s reached %q, want %q", body, status, reply, c.reached(), want)
		}
	}
}

// withSite returns access with the site "main" on example.com, whose token is "site" and
// whose route ignores utm_*. The site "shop" has no copies.
func withSite(t *testing.T) Access {
	t.Helper()
	dir := t.TempDir()
	for name, text := range map[string]string{
		"token":  "site",
		"c.yaml": "origin: 127.0.0.1:1\nsites:\n  main: {hosts: example.com, purge-token-file: token, ignore-query: utm_*}\n  shop: {hosts: shop.example}\n",
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	c, err := config.ParseWith(func(string) (string, bool) { return "", false }, "--config", filepath.Join(dir, "c.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	a := access
	a.Plan = c.Plan
	return a
}

func TestWideRequestsStayOnTheirSite(t *testing.T) {
	a := withSite(t)
	for request, want := range map[string]string{
		"BAN /":                                              wholeHost,
		"BAN /\nHost: varnish\nFastly-Key: site":             wholeHost,
		"BAN /\nVarnish-Ban-All: 1":                          wholeHost,
		"PURGE /news/1\nHost: varnish\nFastly-Key: site":     "news",
		"PURGE /news/1?utm_source=a\nHost: varnish":          "foreign news",
		"PURGE /news/1?utm_source=a\nHost: Example.com.:443": "news",

		"PURGE /news/1?utm_source#top\nHost: cache.example.com\nX-Host: example.com":     "news",
		"PURGE /news/1\nHost: cache.example.com\nX-Host: example.com\nFastly-Key: site":  "news",
		"PURGE /news/1\nX-Forwarded-Host: other.example, shop.example\nFastly-Key: site": "news",
		"PURGE /z\nX-Url: .*\nX-Host: .*\nFastly-Key: site":                              wholeHost,
		"BAN /\nX-Forwarded-Host: 10.0.0.1":                                              wholeHost,
		"BAN /\nHost: shop.example\nX-Forwarded-Host: example.com":                       wholeHost,
		"BAN /\nX-Forwarded-Host: other.example":                                         wholeCache,
	} {
		c := new(cluster)
		if status, body := onListen(t, newAPI(c, a), "192.0.2.1", request); status != 200 || c.reached() != want {
			t.Errorf("%q: %d %s reached %q, want %q", request, status, body, c.reached(), want)
		}
	}
}

func TestASitesTokenIsRefusedForOtherHosts(t *testing.T) {
	c := new(cluster)
	api := newAPI(c, withSite(t))
	for _, request := range []string{
		"PURGE /a\nHost: cache.example.com\nX-Forwarded-Host: other.example",
		"PURGE /a\nHost: varnish\nX-Forwarded-Host: shop.example",
		"PURGE /a\nHost: shop.example\nX-Forwarded-Host: example.com",
		"PURGE /.*\nHost: other.example\nX-Purge-Method: regex",
	} {
		if status, body := onListen(t, api, "192.0.2.1", request+"\nFastly-Key: site"); status != 403 || c.applied != nil {
			t.Errorf("%q: %d %s", request, status, body)
		}
	}
	status, body := onAdmin(t, api, "192.0.2.1:1", "POST "+Path+"\nFastly-Key: site", `{"urls": ["other.example/*"]}`)
	if status != 403 || c.applied != nil {
		t.Errorf("a pattern on another host: %d %s", status, body)
	}
}

func TestFastlysAccountRoutes(t *testing.T) {
	api := newAPI(new(cluster), withSite(t))
	for request, want := range map[string]string{
		"/tokens/self\nFastly-Key: purge":  `{"scopes":["purge_all","purge_select"],"services":[]}`,
		"/service\nFastly-Key: purge":      `[{"id":"all-sites","name":"all-sites"},{"id":"main","name":"main"},{"id":"shop","name":"shop"}]`,
		"/service\nFastly-Key: site":       `[{"id":"main","name":"main"}]`,
		"/service/x\nFastly-Key: purge":    `{"id":"x","name":"all-sites"}`,
		"/service/main\nFastly-Key: purge": `{"id":"main","name":"main"}`,
	} {
		if status, body := onAdmin(t, api, "192.0.2.1:1", "GET "+request, ""); status != 200 || body != want {
			t.Errorf("%q: %d %s", request, status, body)
		}
	}
	if status, body := onAdmin(t, api, "192.0.2.1:1", "GET /tokens/self\nFastly-Key: wrong", ""); status != 403 {
		t.Errorf("with a wrong token: %d %s", status, body)
	}
}
