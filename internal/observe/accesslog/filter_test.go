package accesslog

import (
	"strings"
	"testing"
)

func TestFilters(t *testing.T) {
	r := sample("x")
	for query, want := range map[string]bool{
		"":               true,
		"host=shop.test": true, "host=shop.test:8080": true, "host=shop.tes": false, "host=shop.test:80": false,
		"path=/api/": true, "path=/cart": false, "path=/x&path=/api": true,
		"match=cart.q%3Dx$": true, "match=^cart": false,
		"status=404": true, "status=4XX": true, "status=5xx,200": false, "status=5xx,404": true,
		"outcome=stale-on-error": true, "outcome=stale": false,
		"method=get": true, "method=POST": false,
		"client=10.0.0.1": true, "client=192.0.2.0/24": true, "client=10.0.0.2,::/0": false,
		"slower-than=249ms": true, "slower-than=1s": false,
		"status=404&method=GET": true, "status=404&method=POST": false,
	} {
		if f, err := ParseFilter(query); err != nil || f.matches(r) != want {
			t.Errorf("%q: want %v; the error is %v", query, want, err)
		}
	}
}

func TestABadFilterNamesItsFault(t *testing.T) {
	for query, want := range map[string]string{
		"hots=a":                  "no filter \"hots\"; there are host, path",
		"host=http://a":           "want a name",
		"path=api":                "begins with /",
		"match=(":                 "missing closing )",
		"match=a{1000}":           "too complex",
		"status=40":               "want a status",
		"outcome=hot":             "want one of hit, stale",
		"method=":                 "want a method",
		"client=a.test":           "want an address",
		"slower-than=5":           "want a time",
		"%zz":                     "not a query",
		strings.Repeat("a", 3000): "2 KiB",
	} {
		if _, err := ParseFilter(query); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", query, err, want)
		}
	}
}
