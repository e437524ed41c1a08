package builtin

import (
	"strings"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/object"
)

func mustPlan(t testing.TB, top *Site, sites ...*Site) *Plan {
	p, err := NewPlan(top, sites...)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func assetsPlan(t testing.TB) *Plan {
	assets := &Route{Name: "assets", Paths: []string{"/static/*", "*.css", "/é"}}
	assets.Settings.Rules.Force.TTL = new(time.Hour)
	return mustPlan(t, &Site{Base: &Route{Name: "base"}, Routes: []*Route{
		{Name: "account", Paths: []string{"/account", "/Admin/*"}, Options: Options{Pass: true}}, assets,
	}})
}

func TestMatch(t *testing.T) {
	p := assetsPlan(t)
	for want, targets := range map[string]string{
		"base":    "/ /static /STATIC/a /a?b.css /a?/../static/ /accounts *",
		"assets":  "/static/ /static/a?/../b /%73tatic/a%20b /a/b.css /%C3%A9 /static/.a /static/a..b",
		"account": "/account /%61ccount /ACCOUNT /account/ /admin/a.css /admin",
		// The readings agree.
		"assets, for a path in doubt": "/static/a%2Fb /static//a /static/a/../b /static/a;v=1 /static/100%25 /static/%c0%ae%c0%ae/account /static/..%20/account",
		"base, for a path in doubt":   "/a//b",
		// They do not.
		"pass": `/static/../account /static/%2e%2e/account /static/..%2faccount /static/%252e%252e%252faccount /static/..\account ` +
			"/static/..;/account /a;.css /a%3F.css /a%23.css /a%00.css /a%0A.css //account /./account /account/../static/a /static%2F..",
	} {
		for target := range strings.FieldsSeq(targets) {
			r := p.Match("any", target)
			got := r.Name
			if r == p.Top.Base.passing && r.Pass {
				got = "pass"
			}
			if forced := r.Settings.Rules.Force.TTL != nil; got != want || forced != (want == "assets") {
				t.Errorf("%s: %s, forced %v; want %s", target, got, forced, want)
			}
		}
	}
}

// Whatever is forced would be for the most obliging origin too.
func FuzzMatch(f *testing.F) {
	p := assetsPlan(f)
	f.Add("static/%2e./a;b.css")
	f.Fuzz(func(t *testing.T, path string) {
		path, _, _ = strings.Cut("/"+path, "?")
		if r := p.Match("", path); r.Settings.Rules.Force.TTL != nil && p.Top.first("", resolve(object.Unescape(nil, path)), "") != r {
			t.Errorf("%q is forced", path)
		}
	})
}

func TestKeyOf(t *testing.T) {
	p := mustPlan(t, &Site{Base: &Route{}, Routes: []*Route{
		{Paths: []string{"/drop"}, Options: Options{IgnoreQuery: []string{"utm_*"}}},
		{Paths: []string{"/sort"}, Options: Options{SortQuery: true, KeyQuery: []string{"a*", "b"}, IgnoreQuery: []string{"ax"}}},
	}})
	for url, want := range map[object.Key]object.Key{
		"h/other?b&&a&utm_a=1":             "h/other?b&&a&utm_a=1",
		"h/drop?b=utm_a&&utm%5Fa=1&a":      "h/drop?b=utm_a&a",
		"h/drop?utm_a=1":                   "h/drop",
		"h/sort?b=2&c=1&a1=1&b=1&ax&a=%20": "h/sort?a=%20&a1=1&b=2&b=1",
	} {
		if got := p.KeyOf(url); got != want || p.KeyOf(got) != got {
			t.Errorf("%s: got %s, want %s", url, got, want)
		}
	}
}

// A site's invalidation must reach exactly the hosts that lead to it.
func FuzzConfine(f *testing.F) {
	site := func(name string, hosts ...string) *Site { return &Site{Name: name, Hosts: hosts, Base: &Route{}} }
	p := mustPlan(f, site(""), site("a", "a.test", "*.a.test", "*.x.a.test"), site("b", "b.a.test", "*.c.a.test"), site("c", "d.c.a.test", "10.0.0.1"))
	for host := range strings.FieldsSeq("a.test A.test.:81 .a.test aa.test a-test b.a.test x.b.a.test c.a.test x.c.a.test d.c.a.test a.test.. x:y.a.test 10.0.0.1:1") {
		f.Add(host)
	}
	for _, disguised := range []string{"%61.test", "a%2Etest", "%62.a.test", "xn--a-.test", "xn--bcher-kva.xn--a-.test"} {
		f.Add(disguised)
	}
	f.Fuzz(func(t *testing.T, host string) {
		if strings.ContainsFunc(host, func(r rune) bool { return r <= ' ' || r > '~' || r == '/' || r == '#' }) {
			return
		}
		c := &object.Copy{Key: object.Key(object.AppendHost(nil, host, false)) + "/"}
		if canonical, _ := purge.Canonical(c.Key).Split(); p.SiteOf(canonical) != p.SiteOf(host) {
			t.Errorf("%q becomes %q, a host of another site", host, canonical)
		}
		for _, s := range p.Sites {
			r, err := s.Confine(purge.All())
			if err != nil || r.Matches(&purge.Subject{Copy: c}) != (p.SiteOf(host) == s) {
				t.Errorf("%q and site %s: %v", host, s.Name, err)
			}
		}
	})
}

func TestOnlyWhatSettlesSharingSeparatesCopies(t *testing.T) {
	scope := func(o Options, header object.Header) string {
		req := &object.Request{Method: "GET", Host: "h", Target: "/", Header: header}
		New(mustPlan(t, &Site{Base: &Route{Options: o}}), Node{Log: quiet}).Receive(req, new(object.Reply))
		return req.Scope
	}
	if got := scope(Options{Alone: true, SortQuery: true, Compress: true, ResponseHeaders: Edits{}.With("A", "A: 1\r\n")}, ""); got != "http" {
		t.Errorf("got %q", got)
	}
	keyed := Options{KeyHeaders: []string{"X-A"}, KeyCookies: []string{"c"}}
	seen := map[string]bool{}
	for i, s := range []string{
		"http", scope(Options{ESI: true}, ""), scope(Options{OriginID: "a"}, ""), scope(Options{OriginID: "b"}, ""), scope(Options{OriginHost: "a"}, ""),
		scope(Options{IgnoreOriginHeaders: []string{"Vary"}}, ""), scope(Options{RequestHeaders: Edits{}.With("A", "")}, ""),
		scope(Options{RequestHeaders: Edits{}.With("A", "A: 1\r\n")}, ""),
		scope(keyed, ""), scope(keyed, "X-A:\r\n"), scope(keyed, "X-A: 1\r\n"), scope(keyed, "X_A: 1\r\n"), scope(keyed, "X-A: 1\r\nX-A: 2\r\n"),
		scope(keyed, "Cookie: c=1\r\n"), scope(keyed, "Cookie: c=1; c=2\r\n"),
	} {
		if seen[s] {
			t.Errorf("scope %d is another's too: %q", i, s)
		}
		seen[s] = true
	}
	if !seen[scope(keyed, "Connection: X-A\r\nX-A: 3\r\n")] {
		t.Error("a field that the origin does not get is in the key")
	}
}
