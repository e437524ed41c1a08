package purge

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// spellings has groups of URLs. A purge of any in a group must reach all of that group, and no other.
// The first of each group is its canonical form.
var spellings = [][]object.Key{
	{"a.com/", "A.COM/", "a.com:80/", "a.com:443/", "a.com:/", "a.com./", "a.com.:443/", "a.com/?", "a.com/?_rsc=1x2y", "a.com/#top", "a.com/#a?b", "a.com/b/.."},
	{"a.com:8080/", "a.com.:8080/"},
	{"[::1]/", "[::1]:443/"},
	{"[::80]/"},
	{"xn--bcher-kva.example/", "bücher.example/", "BÜCHER.example:443/"},
	{"%61.com/"},
	{"a.com/gr%C3%BCn", "a.com/gr%c3%bcn", "a.com/gr%C3%bcn", "a.com/grün", "a.com/%67r%C3%BCn", "a.com/grün?_rsc=a", "a.com/./x/../grün"},
	{"a.com/Gr%C3%BCn"},
	{"a.com/gr%C3%BCn/"},
	{"a.com/~u/A_(b):c,d", "a.com/%7Eu/A_%28b%29%3ac%2Cd"},
	{"a.com/a/b"},
	{"a.com/a%2Fb", "a.com/a%2fb"},
	{"a.com/a%3Fb"},
	{"a.com/a?b", "a.com/a?b=", "a.com/a?b#c", "a.com/a?&b&"},
	{"a.com/a%23b"},
	{"a.com/100%25", "a.com/100%"},
	{"a.com/%2541"},
	{"a.com/A", "a.com/%41"},
	{"a.com/?a=1&b=2", "a.com/?b=2&a=1", "a.com/?b=2&_rsc=x&%61=%31", "a.com/?a=1&b=2&a=3"},
	{"a.com/?a=2&b=1"},
	{"a.com/?a=1%26b=2"},
	{"a.com/?q=a+b/%C3%BC", "a.com/?q=a%20b%2fü"},
}

func TestAURLReachesItsSpellingsAndNoOthers(t *testing.T) {
	for i, group := range spellings {
		for _, purged := range group {
			if got := Canonical(purged); got != group[0] {
				t.Errorf("the canonical form of %s is %s, want %s", purged, got, group[0])
			}
			host, target := purged.Split()
			r, ban := must(URL(host, target)), must(Ban(Condition{FieldHost, Equal, host}, Condition{FieldURL, Equal, target}))
			for j, others := range spellings {
				for _, stored := range others {
					underVCL := &object.Copy{Key: "#hash", Hidden: object.Field(object.URLField, string(stored))}
					for _, c := range []*object.Copy{{Key: stored}, underVCL} {
						if r.Matches(&Subject{Copy: c}) != (i == j) {
							t.Errorf("%s reaches %s: want %t", &r, stored, i == j)
						}
						if i == j && !ban.MeetsConditions(c) {
							t.Errorf("%s misses %s", &ban, stored)
						}
					}
				}
			}
		}
	}
}

func TestAnotherSpellingOvertakesAFetch(t *testing.T) {
	for _, group := range spellings {
		fetched, purged := group[len(group)-1], group[len(group)/2]
		l, _ := newLog()
		w := l.Watch(fetched, l.Position())
		l.Local(must(Keys(string(purged))))
		if !w.Overtaken(l.Position()) || admitted(w, tagged(fetched, "t")) != nil {
			t.Errorf("a fetch of %s outlives a purge of %s", fetched, purged)
		}
	}
}

func TestAPatternReachesEverySpelling(t *testing.T) {
	green := []object.Key{"a.com/gr%C3%BCn/1", "a.com/gr%c3%bcn/1", "a.com/grün/1", "a.com/%67r%C3%BCn/1?_rsc=x"}
	plain := []object.Key{"a.com/", "a.com:443/", "a.com./"}
	books := []object.Key{"xn--bcher-kva.example/", "xn--bcher-kva.example:443/"}
	for expression, stored := range map[string][]object.Key{
		`req.url ~ ^/grün/`:                    green,
		`req.url ~ ^/gr%C3%BCn/`:               green,
		`req.url ~ ^/gr%c3%bcn/.*`:             green,
		`req.url ~ ^/gr\%C3\%BCn/\d$`:          green,
		`req.url ~ ^/gr[äöü]n/1$`:              green,
		`req.url ~ ^/%7Eu%28`:                  {"a.com/~u(", "a.com/%7eu("},
		`req.url ~ q=a%20b$`:                   {"a.com/?q=a+b", "a.com/?q=%61%20b"},
		`req.http.host ~ ^a\.com$`:             plain,
		`req.http.host ~ ^A\.COM:443$`:         plain,
		`req.http.host ~ ^Bücher\.example$`:    books,
		`req.http.host == b%C3%BCcher.example`: books,
		`req.http.host ~ ^xn--bcher-kva\.`:     books,
	} {
		r := must(ParseBan(expression))
		var index BanIndex
		index.Add(1, &r)
		for _, key := range stored {
			if c := (&object.Copy{Key: key}); !r.MeetsConditions(c) || len(index.Candidates(c, 0)) == 0 {
				t.Errorf("%s misses %s", expression, key)
			}
		}
		if r.MeetsConditions(&object.Copy{Key: "b.com/grau/1"}) {
			t.Errorf("%s reaches another URL", expression)
		}
	}
	if r := must(ParseBan("req.url !~ ^/keep/")); !r.MeetsConditions(&object.Copy{Key: "a.com/keep%2Fnot"}) {
		t.Error("a negation spares another spelling")
	}
}

func TestOtherSpellingsDoNotTakeABanOverItsLimit(t *testing.T) {
	large := Condition{FieldURL, Match, "%41" + strings.Repeat(".{1000}", 4)}
	if r, err := Ban(large, large); err != nil || r.Size() <= maxCompiled {
		t.Errorf("%d bytes: %v", r.Size(), err)
	}
}

func TestVeryLongQueriesAreReachedInAnyOrder(t *testing.T) {
	var up, down string
	for i := range 3 * maxParameters {
		up, down = fmt.Sprintf("%s&p%d=1", up, i), fmt.Sprintf("p%d=1&%s", i, down)
	}
	if r := must(URL("a.com", "/?"+up)); !r.MatchesKey(object.Key("a.com/?"+down)) || r.MatchesKey("a.com/") {
		t.Error(&r)
	}
}

func TestACanonicalURLCostsNoAllocation(t *testing.T) {
	for _, key := range []object.Key{"a.com/news/today", "a.com:8080/gr%C3%BCn?a=1&b=%C3%BC"} {
		if n := testing.AllocsPerRun(10, func() { Canonical(key) }); n > 0 {
			t.Errorf("%s: %v allocations", key, n)
		}
	}
}

// FuzzCanonical shows that a canonical form is its own canonical form, on which the index relies,
// and that it is the same after net/url has rewritten the query, as it does in Fastly's Go client.
func FuzzCanonical(f *testing.F) {
	f.Add("BÜcher.example.:443", "a/%2e%2E/%2f%%34%31", "b=%2B+&a&a=2&=&%3D=%26")
	f.Add("[::1].:80:80", "/./", "_rsc&=1")
	f.Fuzz(func(t *testing.T, host, path, query string) {
		if strings.ContainsAny(host+path, "?#") || strings.Contains(host, "/") {
			return
		}
		base := object.Key(host + "/" + path + "?")
		canonical := Canonical(base + object.Key(query))
		if again := Canonical(canonical); again != canonical {
			t.Fatalf("%q becomes %q", canonical, again)
		}
		if values, err := url.ParseQuery(query); err == nil && !strings.Contains(query, "#") {
			if rewritten := Canonical(base + object.Key(values.Encode())); rewritten != canonical {
				t.Fatalf("%q becomes %q", canonical, rewritten)
			}
		}
	})
}

// The store does this twice for each copy: when it adds it, and when it evicts it.
func BenchmarkCanonical(b *testing.B) {
	for b.Loop() {
		Canonical("shop.example:8080/products/1234/photo.jpg")
	}
}
