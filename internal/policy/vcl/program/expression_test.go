package program

import (
	"strings"
	"testing"
)

// Varnish is asked for these values too.
var expressions = []struct{ expr, want string }{
	// An unset string equals nothing and is false, yet matches ^$ and joins as "".
	{`req.http.none`, ``},
	{`req.http.none == ""`, `false`},
	{`req.http.none != ""`, `true`},
	{`req.http.none == req.http.none`, `false`},
	{`req.http.none > "a"`, `true`},
	{`"a" < req.http.none`, `false`},
	{`req.http.none ~ "^$"`, `true`},
	{`!req.http.none`, `true`},
	{`!req.http.empty`, `false`},
	{`req.http.empty == ""`, `true`},
	{`req.http.none + req.http.none == ""`, `true`},
	{`!(req.http.none + req.http.none)`, `true`},
	{`!(req.http.none + "")`, `false`},
	{`!regsub(req.http.none, "a", "b")`, `false`},
	{`!req.http.empty.lower()`, `true`},

	{`req.http.TWICE`, `one`},
	{`req.http."twice".upper() + "É-Z".lower()`, `ONEÉ-z`},
	{`"a" + {"b"c"} + """d"}e"""`, `ab"cd"}e`},
	{`"a\" + "%20"`, `a\%20`},
	{`req.url + 1 + 2 + req.method + true + 1.5 + 1s + client.ip + req.url`, `/a?b=c12GETtrue1.5001.000127.0.0.1/a?b=c`},
	{`1 + 2 + "a"`, `3a`},
	{`"a" + (1 + 2)`, `a3`},
	{`"b" > "a" && "a" <= "a" && !("a" >= "b")`, `true`},
	{`regsub(req.url, "(a)\?(b)", "\2\0\1\9$1")`, `/ba?ba$1=c`},
	{`regsuball(req.url, "[a-" + "c]", "_")`, `/_?_=_`},
	{`!req.url ~ "^/b"`, `true`},
	{`true || false && false`, `true`},

	{`90s`, `90.000`},
	{`1.5m + 500ms - 1 s`, `89.500`},
	{`1y - 52w - 1d + 1h`, `3600.000`},
	{`1s * 1.5 / 4`, `0.375`},
	{`-1s`, `-1.000`},
	{`-req.restarts + 1`, `-1`},
	{`1 + 2 * 3 - 7 / 2 % 2`, `6`},
	{`-7 / 2`, `-3`},
	{`1 + 0.5`, `1.500`},
	{`1.0 / 3`, `0.333`},
	{`req.restarts + 1 >= 1 && 1.5 > 1 && 1m == 60s`, `true`},
	{`!0 && !0s && !-1s && 1`, `true`},
	{`now + 1h - now`, `3600.000`},
	{`now - 1s < now`, `true`},
	{`req.grace`, `-1.000`},

	{`:aGk=:`, `:aGk=:`},
	{`origin`, `origin`},
	{`req.backend_hint == default && req.backend_hint.resolve() == origin`, `true`},
	{`client.ip == "127.0.0.1:99" && client.ip != "::1"`, `true`},
	{`client.identity`, `127.0.0.1`},
	{`storage.Transient`, `storage.Transient`},
	{`req_top.url + req.transport`, `/a?b=cHTTP/1`},
}

func evaluate(t *testing.T, expr string) (*Task, Action) {
	t.Helper()
	p := start(t, preamble+"import toy; sub vcl_recv {\nset req.http.out = "+expr+";\n}")
	task := newTask("Host: a\r\nEmpty: \r\nTwice: one\r\ntwice: two\r\n")
	task.BackendHint, task.ClientAddr = p.DefaultBackend(), task.ServerAddr
	return task, p.Run(Recv, task)
}

func TestExpressions(t *testing.T) {
	ours := []struct{ expr, want string }{
		{`req.time + 1d`, `Sat, 03 Jan 2026 03:04:05 GMT`},
		{`req.xid + server.identity`, `1001edge-1`},
		{`250y + 250y > 250y && 1000y * 2 > 250y && -1000y - 1000y < -250y`, `true`},
		{"{\"\n\ta;\r\n  b\"}", `a; b`},
		{`toy.repeat("a")`, `aa`},
		{`toy.repeat(1, 3, "-")`, `1-1-1-`},
		{`toy.repeat(case = UPPER, s = "a" + req.url, times = 1).lower()`, `a/a?b=c`},
		{`toy.count(req, "(?i)^twice$")`, `2`},
		{`toy.next() * 10 + toy.next()`, `12`},
		{`toy.size(1.5kb + 1B)`, `1537`},
	}
	for _, c := range append(ours, expressions...) {
		task, _ := evaluate(t, c.expr)
		if got, set := task.Req.Header.Get("out"); got != c.want || !set {
			t.Errorf("%s is %q (%v), want %q", c.expr, got, task.Err, c.want)
		}
	}
}

func TestExpressionsThatFail(t *testing.T) {
	for expr, want := range map[string]string{
		`1 / req.restarts`:         "division by zero",
		`1 % req.restarts`:         "division by zero",
		`999999999999999 + 1`:      "too large to print",
		`1.0 / 0`:                  "too large to print",
		"{\"a\r\nInjected: b\"}":   `control character '\r'`,
		"{\"a\n\n b\"}":            `control character '\n'`,
		"req.url + {\"\n\"} + 1.0": `control character '\n'`,
	} {
		task, action := evaluate(t, expr)
		if _, set := task.Req.Header.Get("out"); set || action != DoFail ||
			!strings.HasPrefix(task.Err.Error(), "site.vcl:3:1: in vcl_recv: ") || !strings.Contains(task.Err.Error(), want) {
			t.Errorf("%s: %v with %v, want a failure with %q", expr, action, task.Err, want)
		}
	}
}
