package program

import (
	"encoding/hex"
	"errors"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"
	"unsafe"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/panics"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/backend"
)

func TestBuiltInRecv(t *testing.T) {
	for _, c := range []struct {
		site, method string
		header       object.Header
		want         Action
		status       int
	}{
		{"", "GET", "Host: a\r\n", DoHash, 0},
		{"", "HEAD", "Host: a\r\n", DoHash, 0},
		{"", "GET", "", DoSynth, 400},
		{"", "PRI", "Host: a\r\n", DoSynth, 405},
		{"", "PATCH", "Host: a\r\n", DoPass, 0},
		{"", "PURGE", "Host: a\r\n", DoPipe, 0},
		{"", "GET", "Host: a\r\nAuthorization: b\r\n", DoPass, 0},
		{"", "GET", "Host: a\r\nCookie:\r\n", DoPass, 0},
		{"sub vcl_req_cookie { return; }", "GET", "Host: a\r\nCookie: b\r\n", DoHash, 0},
		{"sub vcl_recv { unset req.http.cookie; }", "GET", "Host: a\r\nCookie: b\r\nCOOKIE: c\r\n", DoHash, 0},
		{"sub vcl_recv { call a; } sub a { return (purge); }", "GET", "", DoPurge, 0},
		{"sub vcl_recv { call a; return (pipe); } sub a { if (true) { return; } return (pass); }", "GET", "", DoPipe, 0},
		{`sub vcl_recv { set req.url = "/1"; } sub vcl_recv { if (req.url == "/1") { return (synth(1404)); } }`, "GET", "", DoSynth, 1404},
	} {
		task := newTask(c.header)
		task.Req.Method = c.method
		if got := start(t, preamble+c.site).Run(Recv, task); got != c.want || task.Status != c.status {
			t.Errorf("%+v: got %v %d", c, got, task.Status)
		}
	}
}

func TestBuiltInHash(t *testing.T) {
	p := start(t, preamble+`sub vcl_hash { hash_data(req.http.none); hash_data("a" + 1); }`)
	task := newTask("Host: Example.COM\r\n")
	for range 2 { // a restart begins afresh
		if p.Run(Recv, task); p.Run(Hash, task) != DoLookup || !slices.Equal(task.HashData, []string{"", "a1", "/a?b=c", "example.com"}) {
			t.Errorf("hashed %q", task.HashData)
		}
	}
	task = newTask("")
	task.Req.URL = "/"
	start(t, preamble).Run(Hash, task)
	// printf '/\000127.0.0.1\000' | sha256sum
	if got := hex.EncodeToString(task.hash()); got != "77d833ebbeae1ef5fcc14eb2fe94cf23a7d12bf5d582926e199b68808c6788b0" {
		t.Errorf("the hash of %q is %s", task.HashData, got)
	}
}

func TestBuiltInBackendResponse(t *testing.T) {
	p := start(t, preamble)
	for header, marked := range map[object.Header]bool{
		"Cache-Control: max-age=5\r\n":                               false,
		"Cache-Control: Private\r\n":                                 true,
		"Cache-Control: no-cache\r\n":                                true,
		"Set-Cookie: a\r\n":                                          true,
		"Vary: *\r\n":                                                true,
		"Surrogate-Control: no-store\r\n":                            true,
		"Surrogate-Control: max-age=5\r\nCache-Control: private\r\n": false,
	} {
		task := newTask("")
		task.Beresp.Header.Load(header)
		task.BerespLife.TTL = time.Second
		if p.Run(BackendResponse, task) != DoDeliver || task.Uncacheable != marked || (task.BerespLife.TTL == 2*time.Minute) != marked {
			t.Errorf("%q: uncacheable %v for %v", header, task.Uncacheable, task.BerespLife.TTL)
		}
	}
}

func TestErrorPagesEscapeTheReason(t *testing.T) {
	p := start(t, preamble)
	for _, sub := range []Sub{Synth, BackendError} {
		task := newTask("")
		task.Resp.Reason, task.Beresp.Reason = "<script>", "<script>"
		if p.Run(sub, task); strings.Contains(string(task.Body), "<script>") || !strings.Contains(string(task.Body), "200 &lt;script&gt;") {
			t.Errorf("%v made %s", sub, task.Body)
		}
	}
}

func TestStatements(t *testing.T) {
	head := func(t *Task) any { return string(t.Req.Header.Append(nil, everyField)) }
	body := func(t *Task) any { return string(t.Body) }
	life := func(t *Task) any { return t.BerespLife }
	for _, c := range []struct {
		sub  Sub
		code string
		read func(*Task) any
		want any
	}{
		{Recv, `set req.http.A = " x";`, head, "Host: h\r\nA: x\r\n"},
		{Recv, `set req.http.a += "x"; set req.http.b += "y";`, head, "Host: h\r\na: 1x\r\nb: y\r\n"},
		{Recv, `unset req.http.a; set req.http.b = req.http.a;`, head, "Host: h\r\nb: \r\n"},
		{Recv, `toy.collect(req.http.A);`, head, "a: 1; 2\r\nHost: h\r\n"},
		{Recv, `ban("a " + req.url); ban(req.http.none);`, func(t *Task) any { return t.Host.(*recorder).bans }, []string{"a /a?b=c", ""}},
		{Recv, `set req.grace = -5s;`, func(t *Task) any { return t.ReqGrace }, time.Duration(0)},
		{Synth, `synthetic("a"); synthetic(req.http.none + 1); return (deliver);`, body, "a(null)1"},
		{Synth, `synthetic("a"); set resp.body = req.http.none + "b"; set resp.body += :aGk=:; return (deliver);`, body, "bhi"},
		{Deliver, `set resp.status += 1204;`, func(t *Task) any { return t.Resp.Reason }, "Not Found"},
		{Deliver, `set resp.status = 799;`, func(t *Task) any { return t.Resp.Reason }, "Unknown HTTP Status"},
		{BackendResponse, `set beresp.ttl = 1m; set beresp.ttl *= 2; set beresp.ttl -= 1s; set beresp.grace = -1s;`, life, Life{TTL: 119 * time.Second}},
		{BackendResponse, `set beresp.ttl = 999y; set beresp.keep = 999y;`, life, Life{TTL: object.MaxSpan, Keep: object.MaxSpan}},
		{BackendResponse, `set beresp.uncacheable = true; set beresp.uncacheable = false; return (deliver);`, func(t *Task) any { return t.Uncacheable }, true},
		{BackendResponse, `return (pass(1m));`, func(t *Task) any { return t.PassFor }, time.Minute},
		{BackendFetch, `return (error(502, "a" + 1));`, func(t *Task) any { return []any{t.Status, t.Reason} }, []any{502, "a1"}},
	} {
		task := newTask("a: 1\r\nHost: h\r\nA: 2\r\n")
		start(t, preamble+"import toy; sub "+c.sub.String()+" { "+c.code+" }").Run(c.sub, task)
		if got := c.read(task); task.Err != nil || !reflect.DeepEqual(got, c.want) {
			t.Errorf("%s: got %#v (%v), want %#v", c.code, got, task.Err, c.want)
		}
	}
}

func TestFailuresStopTheSubroutine(t *testing.T) {
	const split = "{\"a\r\nb\"}"
	for code, want := range map[string]string{
		`set req.url = "/a b";`:                                               `req.url cannot hold the character ' '`,
		`set req.url = req.http.none;`:                                        "req.url cannot be empty",
		`set req.url = ` + split + `;`:                                        `req.url cannot hold the character '\r'`,
		`set req.method = "GET /";`:                                           "req.method cannot hold",
		`set resp.reason = ` + split + `;`:                                    "resp.reason cannot hold",
		`return (synth(200, ` + split + `));`:                                 "control character",
		`return (synth(99));`:                                                 "99 is not a status",
		`set resp.status = 1000;`:                                             "1000 is not a status",
		`return (fail("no " + req.method));`:                                  "no GET",
		`ban("obj.status == " + 1/req.restarts);`:                             "division by zero",
		`toy.healthy(req.backend_hint);`:                                      panics.Err.Error(),
		strings.Repeat(`set req.url += req.url;`, 40):                         "more than 16 MiB",
		strings.Repeat(`set req.url = regsuball(req.url, ".", req.url);`, 40): "too large",
	} {
		task := newTask("")
		action := start(t, preamble+"import toy; sub vcl_deliver { call inner; ban(1); }\nsub inner { "+code+" }").Run(Deliver, task)
		if action != DoFail || !strings.HasPrefix(task.Err.Error(), "site.vcl:3:") || !strings.Contains(task.Err.Error(), want) || task.Host.(*recorder).bans != nil {
			t.Errorf("%.50s: %v with %v, want a failure with %q and no ban", code, action, task.Err, want)
		}
	}
}

func TestLongStringsCanBeSubstituted(t *testing.T) {
	page, notice := strings.Repeat("p", 300<<10), strings.Repeat("n", 1<<10)
	task := newTask(object.Field("Page", page+"@") + object.Field("Notice", notice))
	start(t, preamble+`sub vcl_synth { synthetic(regsuball(req.http.Page, "@", req.http.Notice)); return (deliver); }`).Run(Synth, task)
	if string(task.Body) != page+notice {
		t.Errorf("made %d bytes: %v", len(task.Body), task.Err)
	}
}

func TestOldReturnsOfHitMeanMiss(t *testing.T) {
	for _, word := range []string{"fetch", "miss"} {
		if got := start(t, preamble+"sub vcl_hit { return ("+word+"); }").Run(Hit, newTask("")); got != DoMiss {
			t.Errorf("return (%s) gave %v", word, got)
		}
	}
}

func TestNarrowestNetworkDecides(t *testing.T) {
	p := start(t, preamble+`acl a { "10.1.2.3"; !"10.1.2"; "10.0.0.0/8"; "localhost"; "2001:db8::"/32; !"2001:db8::1"; }
		sub vcl_recv { if (client.ip ~ a) { return (purge); } }`)
	for address, want := range map[string]bool{
		"10.9.9.9": true, "10.1.2.4": false, "10.1.2.3": true, "::ffff:10.9.9.9": true, "11.0.0.0": false,
		"127.0.0.1": true, "::1": true, "2001:db8::2%eth0": true, "2001:db8::1": false, "a00::": false, "none": false,
	} {
		task := newTask("")
		ip, _ := netip.ParseAddr(address)
		if task.ClientAddr = netip.AddrPortFrom(ip, 1); (p.Run(Recv, task) == DoPurge) != want {
			t.Errorf("%s: want %v", address, want)
		}
	}
}

func TestBackendsGetVarnishsDefaults(t *testing.T) {
	p := start(t, `vcl 4.1;
		backend first { .host = "::1"; .port = "81"; .probe = { .threshold = 5; .initial = 9; .request = "a" "b"; } }
		backend default { .host = "origin.invalid:82"; .first_byte_timeout = 1.5m; }
		probe default {}
		sub vcl_recv { set req.backend_hint = first; }`)
	want := []backend.Spec{
		{Name: "first", Host: "::1", Port: "81", HostHeader: "::1", Probe: &backend.Probe{
			URL: "/", Request: []string{"a", "b"}, Expected: 200, Timeout: 2 * time.Second, Interval: 5 * time.Second, Window: 6, Threshold: 5, Initial: 5,
		}},
		{Name: "default", Host: "origin.invalid", Port: "82", HostHeader: "origin.invalid:82", Probe: &backend.Probe{
			URL: "/", Expected: 200, Timeout: 2 * time.Second, Interval: 5 * time.Second, Window: 8, Threshold: 3, Initial: 2,
		}},
	}
	want[1].Timeouts.FirstByte = 90 * time.Second
	for i, s := range p.servers {
		if !reflect.DeepEqual(*s.spec, want[i]) {
			t.Errorf("got %+v with %+v", s.spec, s.spec.Probe)
		}
	}
	if p.DefaultBackend().Name() != "default" || start(t, "vcl 4.1; backend default none;").DefaultBackend() != nil {
		t.Error("the wrong default backend")
	}
}

func TestObjectsLiveFromInitToFini(t *testing.T) {
	p := start(t, preamble+`import toy; sub vcl_init { new c = toy.counter(from = 40); c.next(); }
		sub vcl_recv { return (synth(200, c.next())); } sub vcl_fini { ban(c.next()); }`)
	task, host := newTask(""), new(recorder)
	p.Run(Recv, task)
	p.Stop(host)
	if task.Reason != "42" || !slices.Equal(host.bans, []string{"43"}) {
		t.Errorf("counted %s and %s", task.Reason, host.bans)
	}
	for code, want := range map[string]string{
		`return (fail("no"));`:                            "in vcl_init: no",
		`if (false) { new c = toy.counter(); }`:           "without making c",
		`if (false) { new c = toy.counter(); } c.next();`: "has not run",
	} {
		p, err := compileText(preamble + "import toy; sub vcl_init { " + code + " }")
		if err = errors.Join(err, p.Start(newSet(t), host)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", code, err)
		}
	}
}

func TestDefinesAndUses(t *testing.T) {
	p := start(t, preamble+`import toy as t; sub vcl_hit {} sub vcl_req_cookie { return; } sub vcl_init { new c = t.counter(); }
		sub vcl_deliver { set resp.http.X-Hits = obj.hits + c.next(); }`)
	if p.defined != In(Recv, Init, Deliver) || p.Defines(Hit) {
		t.Errorf("defines %v", p.defined)
	}
	for name, want := range map[string]bool{
		"obj.hits": true, "resp.http.x-hits": true, "resp.http.*": true, "toy.counter": true, "toy.counter.next": true, "obj.ttl": false, "toy.next": false,
	} {
		if p.Uses(name) != want {
			t.Errorf("Uses(%q) is not %v", name, want)
		}
	}
}

func TestDetachOutlivesTheReadBuffer(t *testing.T) {
	p := start(t, preamble+`sub vcl_recv { set req.url = req.http.a; set client.identity = req.http.a; }`)
	buffer := []byte("Host: h\r\na: /b\r\n")
	task := newTask(object.Header(unsafe.String(&buffer[0], len(buffer))))
	p.Run(Recv, task)
	p.Run(Hash, task)
	task.Detach()
	clear(buffer)
	if got := task.Req.URL + task.Identity + strings.Join(task.HashData, "") + string(task.Req.Header.Append(nil, everyField)); got != "/b/b/bhHost: h\r\na: /b\r\n" {
		t.Errorf("got %q", got)
	}
}

func TestArenaKeepsItsStringsUntilReset(t *testing.T) {
	task := newTask("")
	for range 3 { // the arena grows from one use to the next
		var kept []string
		for n := range 500 {
			kept = append(kept, task.Keep(append(task.Scratch(), strings.Repeat(string(rune('a'+n%26)), n)...)))
		}
		for n, s := range kept {
			if s != strings.Repeat(string(rune('a'+n%26)), n) {
				t.Fatalf("string %d became %q", n, s)
			}
		}
		tallies.Of(task).n++
		if task.Reset(); tallies.Of(task).n != 0 || cap(task.arena.buf) > maxPooledBuffer {
			t.Fatal("Reset kept a module's state, or a large buffer")
		}
	}
}
