package purgeapi

import (
	"bufio"
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/http/server"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/metrics"
)

// edge counts the calls that reach it.
type edge struct{ calls int }

func (e *edge) Lookup(*object.Request, *object.Reply) bool {
	e.calls++
	return true
}

func (e *edge) Fetch(context.Context, *object.Request, *object.Reply) error {
	e.calls++
	return nil
}

// onListen answers a method and a target, with fields on the lines after them.
func onListen(t *testing.T, api *API, from, request string) (status int, body string) {
	t.Helper()
	line, fields, _ := strings.Cut(request+"\n", "\n")
	req := &object.Request{Host: "example.com", Header: object.Header(strings.ReplaceAll(fields, "\n", "\r\n")), Arrival: object.Arrival{Client: netip.MustParseAddr(from)}}
	req.Socket = &object.Socket{Local: netip.MustParseAddrPort("192.0.2.80:6081")}
	req.Method, req.Target, _ = strings.Cut(line, " ")
	if host, _, found := req.Header.Find("Host"); found {
		req.Host = host
	}
	var reply object.Reply
	var behind edge
	if h := api.Listen(&behind); h.Lookup(req, &reply) || h.Fetch(t.Context(), req, &reply) != nil || behind.calls > 0 {
		t.Errorf("%q was not answered by Fetch alone", request)
	}
	return reply.Status, strings.TrimSpace(string(reply.Body.Bytes()))
}

func TestDialects(t *testing.T) {
	const fos = "BAN /\nX-Host: .*\nX-Url: .*\nX-Content-Type: .*"
	c := new(cluster)
	for request, want := range map[string]string{
		"PURGE /a//b/../%7e?x=1":                           "url example.com/a//b/../%7e?x=1 example.com/a/~?x=1",
		"PURGE /a\nHost: Example.com:443":                  "url example.com/a example.com:443/a",
		"PURGE /a\nX-Host: example.com\nX-Url: /a":         "url example.com/a",
		"PURGE /a\nX-Url: https://example.com/a":           "url example.com/a",
		"PURGE /\nCache-Groups: \"a b\", \"c\"":            "tags a b c",
		"PURGE /\nxkey: a\nCache-Tag: a":                   "tags a",
		"PURGE /a?q=*b\nX-Datadog-Tags: a\nX-Purge-Key: b": "url example.com/a?q=*b",
		"PURGE /.*\nX-Purge-Method: exact":                 "url example.com/.*",
		"PURGE /a?c&b\nHost: 192.0.2.80":                   `ban req.url ~ ^(/a\?b&c|/a\?c&b)$`,
		"PURGE /\xfc\nHost: 192.0.2.80":                    `ban req.url ~ ^(/%FC)$`,
		"BAN /\nCache-Tags: c++":                           "tags c++",
		"PURGE /\nSurrogate-Key: a c":                      "tags a c",
		"PURGE /\nsurrogate-key: a, b\nxkey: c":            "tags a b c",
		"BAN /\nX-Url: ^/news":                             "ban req.url ~ ^/news",
		"PURGE /\nFastly-Soft-Purge: 1":                    "soft url example.com/",
		"PURGE /\nFastly-Soft-Purge: 0":                    "url example.com/",
		"BAN /\nX-Url: a\nFastly-Soft-Purge: 1":            "soft ban req.url ~ a",
		"PURGE /\nxkey-purge: a\nSoft-Purge-Grace: 600":    "soft 10m0s tags a",

		"PURGE /\nX-Magento-Tags-Pattern: ((^|,)a(,|$))|((^|,)b(,|$))": "ban obj.http.X-Magento-Tags ~ ((^|,)a(,|$))|((^|,)b(,|$))",
		"PURGE /\nX-Magento-Tags-Pattern: .*":                          "ban obj.http.X-Magento-Tags ~ .*",
		"BAN /\nCache-Tags: node:1|node_list":                          "tags node:1 node_list",
		"BAN /\nPurge-Cache-Tags: a b":                                 "tags a b",
		"BAN /\nCache-Tags: a\nX-Host: ^b$":                            "tags a && req.http.host ~ ^b$",
		"PURGE /a\nX-Purge-Method: default":                            "url example.com/a",
		"PURGE /a/.*\nX-Purge-Method: regex":                           "ban req.http.host == example.com && req.url ~ /a/.*",
		fos + "\nX-Cache-Tags: (^|,)(a|b)(,|$)":                        "ban obj.http.X-Cache-Tags ~ (^|,)(a|b)(,|$) && req.http.host ~ .* && req.url ~ .*",
		"BAN /\nX-Url: ^/a\nX-Content-Type: image/png":                 "ban req.url ~ ^/a && obj.http.Content-Type ~ image/png",
		"BAN /\nX-Content-Type: .*":                                    "ban obj.http.Content-Type ~ .*",
		"PURGEKEYS /\nxkey-purge: a b":                                 "tags a b",
		"PURGEKEYS /\nxkey-softpurge: a":                               "soft tags a",
		"PURGE /\nxkey-purge: example.com":                             "soft tags example.com",
		"BAN /\nApiPlatform-Ban-Regex: (/a/1|/a\\-b)($|\\,)":           `ban obj.http.Cache-Tags ~ (/a/1|/a\-b)($|\,)`,

		"PURGE /\nX-Purge-Tags: a":                      "400 X-Purge-Tags seems to name copies",
		"BAN /\nCache-Tags: (?<!a)b":                    "400 bad pattern",
		"PURGE /(\nX-VC-Purge-Method: regex":            "400 bad pattern",
		"BAN /\nVarnish-Ban-TYPO3-Pid:":                 "400 must have one value",
		"BAN *":                                         "400 must begin with /",
		"BAN /.*\nX-Ban-Url: .*":                        "400 X-Ban-Url seems to name copies",
		"PURGEKEYS /":                                   "400 must name tags",
		"PURGE /\nSurrogate-Key:":                       "400 Surrogate-Key names no tag",
		"PURGE /\nxkey: , ":                             "400 xkey names no tag",
		"BAN /\nCache-Tags: |\nX-Url: .*":               "400 Cache-Tags names no tag",
		"PURGE /\nX-Magento-Tags-Pattern:":              "400 is empty",
		fos + "\nX-Cache-Tags:":                         "400 X-Cache-Tags is empty",
		"BAN /\nX-Url: a\nX-Url: b":                     "400 given twice",
		"BAN /\nX-Url: (":                               "400 bad pattern",
		"BAN /\nX-Url: " + strings.Repeat("a", 16<<10):  "400 16 KiB",
		"PURGEKEYS /\nxkey-purge: a\nxkey-softpurge: b": "400 send two",
		"PURGE /\nX-Purge-Method: tags":                 "400 default, exact or regex",
		"PURGE /\nHost:":                                "400 needs a Host",
		"PURGE /\nHost:\nX-Purge-Method: regex":         "400 needs a Host",
		"PURGE /\nFastly-Soft-Purge: yes":               "400 1 or 0",
		"PURGE /\nSoft-Purge-Grace: 60":                 "400 only a soft purge",
		"PURGE /\nxkey-purge: a\nSoft-Purge-Grace: 1m":  "400 number of seconds",
	} {
		status, body := onListen(t, newAPI(c, access), "192.0.2.1", request)
		c.check(t, request, status, body, want)
	}
}

func TestAFieldThatSelectsIsNeverIgnored(t *testing.T) {
	c := new(cluster)
	for name := range strings.FieldsSeq(`X-Tags Tag Key X-Key X-LiteSpeed-Purge X-LiteSpeed-Tag Cache-Tag Surrogate-Keys X-Cache-Key
		X_Purge_Tags X-Purge-Regex X-Invalidate X-Purge-Paths X-Path X-Urls Ykey-Purge Cache-Group-Invalidation X-Ban-Host`) {
		for _, request := range []string{"PURGE /a\n", "BAN /a\n", "PURGE /\nxkey: other\n"} {
			request += name + ": t1"
			status, body := onListen(t, newAPI(c, access), "192.0.2.1", request)
			c.check(t, request, status, body, "400 "+name+" seems to name copies")
		}
	}
}

func TestOrdinaryFieldsChangeNothing(t *testing.T) {
	request := "PURGE /a\nX-Cache-Purge: true\nX-Path: /a\nX-Forwarded-Host: Example.com:443\nForwarded: for=x;host=example.com\nFastly-Key: purge"
	for name := range strings.FieldsSeq(`Accept Cache-Control Pragma Cookie If-None-Match Via CDN-Loop Surrogate-Capability Idempotency-Key
		X-Api-Key X-Purge-Key X-Purge-Token X-VC-Purge-Key X-Ban-Secret X-Original-URL X-Original-URI X-Rewrite-URL X-Forwarded-Uri
		X-Forwarded-Prefix X-Forwarded-Groups X-Forwarded-Server X-Replaced-Path X-Envoy-Original-Path X-Request-Id X-Varnish CF-Ray
		X-Datadog-Tags X-Amzn-Trace-Id Traceparent Baggage Sentry-Trace Grpc-Tags-Bin X-B3-TraceId X -`) {
		request += "\n" + name + ": v"
	}
	c := new(cluster)
	status, body := onListen(t, newAPI(c, access), "192.0.2.1", request)
	c.check(t, request, status, body, "url example.com/a")
}

func TestWhoMayPurgeOnListen(t *testing.T) {
	const stranger, allowed, proxy = "198.51.100.1", "192.0.2.1", "10.0.0.1"
	for _, tt := range []struct{ from, fields, by string }{
		{allowed, "", allowed + " by address"},
		{"::ffff:" + allowed, "Fastly-Key: wrong", allowed + " by address"},
		{stranger, "", ""},
		{"127.0.0.1", "", ""},
		{stranger, "Authorization: bearer purge", stranger + " by token"},
		{stranger, "Fastly-Key: purge\nAuthorization: Basic eA==", stranger + " by token"},
		{stranger, "Authorization: Basic purge", ""},
		{stranger, "Fastly-Key: purg", ""},
		{stranger, "Fastly-Key: admin", ""},

		{stranger, "X-Forwarded-For: " + allowed, ""},
		{allowed, "X-Forwarded-For: " + allowed, ""},
		{allowed, "X-Forwarded-For:", ""},
		{allowed, "Forwarded: for=" + allowed, ""},
		{stranger, "X-Forwarded-For: " + allowed + "\nFastly-Key: purge", stranger + " by token"},

		{proxy, "", ""},
		{"10.0.0.9", "", "10.0.0.9 by address"},
		{proxy, "X-Forwarded-For: " + stranger + ", " + allowed + ":123, 10.0.0.2", allowed + " by address"},
		{proxy, "X-Forwarded-For: \"junk\nX-Forwarded-For: " + allowed, allowed + " by address"},
		{proxy, "X-Forwarded-For: " + allowed + ", " + stranger, ""},
		{proxy, "X-Forwarded-For: " + allowed + "\nX-Forwarded-For: " + stranger, ""},
		{proxy, "X-Forwarded-For: " + allowed + ", unknown", ""},
		{proxy, "X-Forwarded-For: 10.0.0.9, 10.0.0.2", "10.0.0.9 by address"},
		{proxy, "X-Forwarded-For: " + stranger + "\nFastly-Key: purge", stranger + " by token"},
		{"10.0.0.9", "X-Forwarded-For: " + stranger, ""},
		{"10.0.0.9", "Forwarded: for=" + stranger, ""},

		{allowed, "Origin: http://example.com", ""},
		{allowed, "Origin: http://example.com\nFastly-Key: purge", allowed + " by token"},
	} {
		c := new(cluster)
		withAdminToken := access
		withAdminToken.AdminToken = "admin"
		status, body := onListen(t, newAPI(c, withAdminToken), tt.from, "PURGE /\n"+tt.fields)
		refused := status == 403 && strings.Contains(body, "--purge-allow") && strings.Contains(body, "--purge-token-file")
		if _, by := c.take(); by != tt.by || refused != (tt.by == "") {
			t.Errorf("%q: %d %s, by %q", tt, status, body, by)
		}
	}
	if status, _ := onListen(t, newAPI(new(cluster), Access{}), "127.0.0.1", "BAN /\nFastly-Key:\nAuthorization: Bearer"); status != 403 {
		t.Errorf("with no token set: %d", status)
	}
}

func TestOtherRequestsPassWithoutAllocation(t *testing.T) {
	var behind edge
	h, req, reply := newAPI(new(cluster), access).Listen(&behind), &object.Request{Method: "GET"}, new(object.Reply)
	allocations := testing.AllocsPerRun(9, func() {
		if !h.Lookup(req, reply) || h.Fetch(context.Background(), req, reply) != nil {
			t.Error("the edge's answer was lost")
		}
	})
	if allocations > 0 || behind.calls != 20 {
		t.Errorf("%v allocations, %d calls", allocations, behind.calls)
	}
}

// MediaWiki writes its purges one after another, in either of these forms.
func TestPipelinedPurgesOnASocket(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	c := new(cluster)
	api := newAPI(c, Access{Allow: []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}})
	handlerFor := func(*object.Request) server.Handler { return api.Listen(new(edge)) }
	defer server.Serve(l, handlerFor, server.Limits{IdleTimeout: time.Minute}, metrics.New(), slog.New(slog.DiscardHandler)).Shutdown(t.Context())
	conn, err := net.Dial("tcp", l.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	if _, err := io.WriteString(conn, "PURGE http://wiki.example/A?b HTTP/1.0\r\nConnection: Keep-Alive\r\n\r\n"+
		"PURGE /B HTTP/1.1\r\nHost: wiki.example\r\n\r\n"); err != nil {
		t.Fatal(err)
	}
	in := bufio.NewReader(conn)
	for range 2 {
		resp, err := http.ReadResponse(in, nil)
		if err != nil || resp.StatusCode != 200 || resp.Header.Get("Content-Type") != "application/json" || len(resp.Header["Date"]) != 1 {
			t.Fatal(resp, err)
		}
		resp.Body.Close()
	}
	if rules, _ := c.take(); rules != "url wiki.example/A?b; url wiki.example/B" {
		t.Error(rules)
	}
}
