package builtin

import (
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func queryPlan(t *testing.T) *Plan {
	dropAll := Options{IgnoreQuery: []string{"*"}}
	return mustPlan(t, &Site{Base: &Route{Name: "base", Options: dropAll}, Routes: []*Route{
		{Name: "search", Query: []Parameter{{"s", "*"}, {"filter[*", "*"}}, Options: Options{Pass: true}},
		{Name: "feed", Paths: []string{"/news"}, Query: []Parameter{{"format", "rss*"}, {"feed", ""}}, Options: dropAll},
		{Name: "print", Query: []Parameter{{"print", "*"}}, Options: Options{KeyQuery: []string{"page"}}},
	}})
}

func TestMatchByQuery(t *testing.T) {
	p := queryPlan(t)
	for want, targets := range map[string]string{
		"search":                      "/?s=a /a?b=1&s= /?s /?%73=a /?filter%5Ba%5D=1 /news?format=rss&s=a",
		"feed":                        "/news?format=rss /news?format=%72ss2 /news?format=html&format=rss /news?feed /news?feed=",
		"base":                        "/ /? /?& /s /?ss=a /?S=a /?a=s /?a=b%26s=c /news /news?format=html /news?format /news?feed=1 /other?format=rss",
		"search, for a path in doubt": "/a//b?s=a",
	} {
		for target := range strings.FieldsSeq(targets) {
			if got := p.Match("any", target).Name; got != want {
				t.Errorf("%s: %s, want %s", target, got, want)
			}
		}
	}
	if n := testing.AllocsPerRun(10, func() { p.Match("any", "/news?%61=1&format=%72ss") }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

// The shield sees only the rewritten target, and must find the route that the edge found.
func TestARouteKeepsTheParametersThatItMatchesOn(t *testing.T) {
	p := queryPlan(t)
	for target, want := range map[string]string{
		"/news?a=1&format=rss":   "/news?format=rss",
		"/news?format=html":      "/news",
		"/a?print=1&b=2&page=3":  "/a?print=1&page=3",
		"/news?print&format=rss": "/news?format=rss",
	} {
		_, got := p.KeyOf(object.Key("host" + target)).Split()
		if got != want || p.Match("host", got) != p.Match("host", target) {
			t.Errorf("%s becomes %s on route %s, want %s on the same route as before", target, got, p.Match("host", got).Name, want)
		}
	}
}
