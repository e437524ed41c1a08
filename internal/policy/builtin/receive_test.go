package builtin

import (
	"bytes"
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/object"
)

var (
	stranger = netip.MustParseAddr("192.0.2.1")
	proxy    = netip.MustParseAddr("10.0.0.1")
	quiet    = slog.New(slog.DiscardHandler)
	defaults = Settings{
		Rules:         freshness.Rules{Grace: 10 * time.Second, Keep: time.Hour, HealthyGrace: -1},
		IgnoreCookies: AnalyticsCookies, BypassCookies: LoginCookies,
		TrustedProxies: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")},
	}
)

func newPolicy(settings Settings, to Origin, log *slog.Logger) *Policy {
	plan, err := NewPlan(&Site{Base: &Route{Settings: settings}})
	if err != nil {
		panic(err) // only for sites that overlap
	}
	return New(plan, Node{OriginOf: func(*Route) Origin { return to }, Log: log, Mismatch: func() {}})
}

// header makes a header of lines with bars between them.
func header(lines string) object.Header {
	if lines == "" {
		return ""
	}
	return object.Header(strings.ReplaceAll(lines, "|", "\r\n") + "\r\n")
}

func get(client netip.Addr, lines string) *object.Request {
	return &object.Request{Method: "GET", Host: "site", Target: "/", Header: header(lines), Arrival: object.Arrival{Protocol: "1.1", Client: client}}
}

func receive(t *testing.T, p *Policy, req *object.Request) *object.Request {
	t.Helper()
	var reply object.Reply
	if !p.Receive(req, &reply) {
		t.Fatalf("refused: %s", reply.Body.Bytes())
	}
	return req
}

func TestWhatTheOriginGets(t *testing.T) {
	p := newPolicy(defaults, nil, quiet)
	added := header("X-Forwarded-For: 192.0.2.1|X-Forwarded-Proto: http|Via: 1.1 coldframe|CDN-Loop: " + p.edgeLoopID)
	for _, tt := range []struct{ sent, want, marks string }{
		{"b: 1|A:\xff |B: 2|Via: 1.0 x", "b: 1|A:\xff |B: 2|Via: 1.0 x", ""},
		{"Host: site|Content-Length: 0|Expect: 100-continue|TE: trailers|Proxy-Authorization: x|Surrogate-Capability: x", "", ""},
		{"Hop: 1|Connection: close, hop|A: 1|Connection: Cookie|Cookie: id=1", "A: 1", ""},
		{"Range: bytes=0-1", "Range: bytes=0-1", "conditional"},
		{"Authorization: x", "Authorization: x", "credentials"},
		{"Accept: text/event-stream", "Accept: text/event-stream", "pass"},

		{"Cookie: _ga=1; mp_a_mixpanel=2;|Cookie:", "", ""},
		{"Cookie: a=1;b=_ga", "Cookie: a=1;b=_ga", "credentials"},
		{"Cookie: a=1; _ga_X=2; _gax=3|Cookie: _gid=4", "Cookie: a=1; _gax=3", "credentials"},
		{"Accept-Encoding: zstd|Cookie: _ga=1|Cookie: SESSab=1", "Accept-Encoding: zstd|Cookie: _ga=1|Cookie: SESSab=1", "pass credentials"},

		{"Accept-Encoding: gzip, deflate, br, zstd", "Accept-Encoding: gzip, br", ""},
		{"Accept-Encoding: BR;q=0.1|Accept-Encoding: x-gzip", "Accept-Encoding: gzip, br", ""},
		{"Accept-Encoding: *, br; Q=0.000", "Accept-Encoding: gzip", ""},
		{"Accept-Encoding: br, *;q=0", "Accept-Encoding: br", ""},
		{"Accept-Encoding: deflate, identity", "", ""},
	} {
		req := receive(t, p, get(stranger, tt.sent))
		is := func(mark string) bool { return strings.Contains(tt.marks, mark) }
		if req.Header != header(tt.want)+added || req.Pass != is("pass") || req.Restricted() != is("credentials") || req.Conditional != is("conditional") {
			t.Errorf("%q became %q, pass %v, credentials %v, conditional %v", tt.sent, req.Header, req.Pass, req.Credentials, req.Conditional)
		}
	}
}

func TestOnlyAPlainGetOrHeadUsesTheCache(t *testing.T) {
	p := newPolicy(defaults, nil, quiet)
	for req, want := range map[*object.Request]bool{
		{Method: "HEAD", Caching: object.Caching{Pass: true}}: false, // left over from the connection's last request
		{Method: "POST"}:                      true,
		{Method: "get"}:                       true,
		{Method: "GET", Length: -1}:           true,
		{Method: "GET", Upgrade: "websocket"}: true,
	} {
		if receive(t, p, req).Pass != want {
			t.Errorf("%+v", req)
		}
	}
}

func TestForwarding(t *testing.T) {
	const claims = "X-Forwarded-For: a, b|X-Forwarded-Proto: https|X-Forwarded-Host: h|X_Forwarded_Port: 1"
	p := newPolicy(defaults, nil, quiet)
	for _, tt := range []struct {
		client            netip.Addr
		sent, want, scope string
	}{
		{stranger, claims + "|Forwarded: proto=https", "X-Forwarded-For: 192.0.2.1|X-Forwarded-Proto: http", "http"},
		{proxy, claims, "X-Forwarded-Proto: https|X-Forwarded-Host: h|X-Forwarded-For: a, b, 10.0.0.1", "https\nx-forwarded-host:h"},
		{netip.MustParseAddr("::ffff:10.0.0.1"), "X-Forwarded-For: a", "X-Forwarded-For: a, 10.0.0.1|X-Forwarded-Proto: http", "http"},
		{
			proxy, "Forwarded: for=a;proto=https;host=h",
			"Forwarded: for=a;proto=https;host=h|X-Forwarded-For: 10.0.0.1|X-Forwarded-Proto: https", "https\nproto=https\nhost=h",
		},
	} {
		req := receive(t, p, get(tt.client, tt.sent))
		if got := req.Header.Without("Via", "CDN-Loop"); got != header(tt.want) || req.Scope != tt.scope {
			t.Errorf("%q from %v became %q, scope %q", tt.sent, tt.client, got, req.Scope)
		}
	}
}

func TestUntrustedProxyIsLoggedOnceAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log bytes.Buffer
		p := newPolicy(defaults, nil, slog.New(slog.NewTextHandler(&log, nil)))
		for range 4 {
			receive(t, p, get(stranger, "X-Forwarded-For: a"))
			time.Sleep(30 * time.Second)
		}
		if n := strings.Count(log.String(), "--trusted-proxies"); n != 2 {
			t.Errorf("%d warnings in 90 s:\n%s", n, &log)
		}
	})
}

func TestKey(t *testing.T) {
	p := newPolicy(defaults, nil, quiet)
	for _, tt := range []struct{ scheme, host, want string }{
		{"http", "Site.Example:80", "site.example"},
		{"http", "site:", "site"},
		{"http", "site:8080", "site:8080"},
		{"http", "site:443", "site:443"},
		{"https", "site:443", "site"},
		{"HTTPS", "site:443", "site"},
		{"http", "[::A]:80", "[::a]"},
	} {
		req := get(proxy, "X-Forwarded-Proto: "+tt.scheme)
		req.Host, req.Target = tt.host, "/A/../%7e?b&a"
		if receive(t, p, req); string(req.Key) != tt.want+"/A/../%7e?b&a" || req.Host != tt.want {
			t.Errorf("%s://%s: key %q, host %q", tt.scheme, tt.host, req.Key, req.Host)
		}
	}
}

func TestRefusals(t *testing.T) {
	p, other := newPolicy(defaults, nil, quiet), newPolicy(defaults, nil, quiet)
	again := get(stranger, "")
	again.Header = receive(t, other, receive(t, p, get(stranger, "")).Clone()).Header // two clusters in a row are no loop
	for req, want := range map[*object.Request]int{
		again: 508,
		get(stranger, "Connection: "+strings.Repeat("a,", maxOptions+1)): 400,
	} {
		var reply object.Reply
		if p.Receive(req, &reply) || reply.Status != want {
			t.Errorf("%q: status %d, want %d", req.Header, reply.Status, want)
		}
	}
}

func TestCookiePatterns(t *testing.T) {
	for _, tt := range []struct {
		pattern, name string
		want          bool
	}{
		{"a", "a", true}, {"a", "ab", false}, {"a", "A", false}, {"*", "a", true},
		{"a*", "a", true}, {"*a", "ab", false}, {"a*a", "a", false}, {"a*b*b", "ab", false}, {"a*b*c", "axbxbc", true},
	} {
		if newCookieList([]string{tt.pattern}).match(tt.name) != tt.want {
			t.Errorf("%s matches %s: %v", tt.pattern, tt.name, !tt.want)
		}
	}
}

func TestReceiveAllocatesNothing(t *testing.T) {
	const browser = "Host: site|Connection: keep-alive|User-Agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko)|" +
		"Accept: text/html,application/xhtml+xml,*/*;q=0.8|Accept-Encoding: gzip, deflate, br, zstd|Accept-Language: en-GB,en;q=0.9|" +
		`Sec-Fetch-Mode: navigate|If-None-Match: "a"|Cookie: _ga=GA1.1.1; theme=dark; _ga_X=GS1; mp_a_mixpanel=1`
	const proxied = browser + "|X-Forwarded-For: 192.0.2.7, 10.0.0.2|X-Forwarded-Host: site|Forwarded: for=a;proto=https;host=site|" +
		"Connection: hop|Hop: 1|CDN-Loop: other"
	p := newPolicy(defaults, nil, quiet)
	for _, sent := range []*object.Request{get(stranger, ""), get(stranger, browser), get(proxy, proxied), get(stranger, proxied)} {
		var req object.Request
		var reply object.Reply
		if n := testing.AllocsPerRun(100, func() {
			sent.Workspace = req.Workspace
			req = *sent
			p.Receive(&req, &reply)
		}); n != 0 || req.Key != "site/" {
			t.Errorf("%v allocations for %q from %v", n, sent.Header, sent.Client)
		}
	}
}

func TestFieldsThatSayHTTPSSeparateCopies(t *testing.T) {
	p := newPolicy(defaults, nil, quiet)
	for _, client := range []netip.Addr{stranger, proxy} {
		plain := receive(t, p, get(client, "")).Scope
		for _, field := range []string{"Ssl-Offloaded: 1", "SSL_OFFLOADED: 1", "Fastly-SSL: 1", "X-ARR-SSL: 2048", "Https: on"} {
			if receive(t, p, get(client, field)).Scope == plain {
				t.Errorf("%q from %s shares a copy with plain HTTP", field, client)
			}
		}
	}
}
