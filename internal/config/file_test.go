package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/config/document"
	"github.com/coldframe-cache/coldframe/internal/http/certs/certtest"
	"github.com/coldframe-cache/coldframe/internal/policy/builtin"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/syntax"
)

// loadText loads a file in a directory of its own, with a token and a page beside it.
func loadText(t testing.TB, text string, env map[string]string, flags ...string) (*Config, error) {
	dir := t.TempDir()
	for name, content := range map[string]string{"c.yaml": text, "token": "t\r\n", "page.json": "{}"} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return ParseWith(variables(env), append(flags, "--config", filepath.Join(dir, "c.yaml"))...)
}

func planOf(t *testing.T, text string) *builtin.Plan {
	t.Helper()
	c, err := loadText(t, text, nil, "--role", "edge")
	if err != nil {
		t.Fatal(err)
	}
	return c.Plan
}

func TestFileAsPeopleWriteIt(t *testing.T) {
	const plain = "# one\norigin: [localhost:3000/, HTTP://b/]\nmemory: 256MB\nmax-object-size: 1m\nkeep: 7d\ngrace: 90s\n" +
		"name: 010\nhonor-no-cache: yes\nbypass-cookies: []\nerror-page: page.json\npurge-token-file: token\n"
	const want = "[http://localhost:3000 http://b] 256000000 1048576 168h0m0s 1m30s 010 true [] {} t"
	for name, text := range map[string]string{
		"plain":        plain,
		"CRLF and BOM": "\ufeff" + strings.ReplaceAll(plain, "\n", "\r\n"),
		"CR":           strings.ReplaceAll(plain, "\n", "\r"),
		"UTF-16":       "\xff\xfe" + strings.Join(strings.Split(plain, ""), "\x00") + "\x00",
		"tabs":         strings.NewReplacer(": ", ":\t", "\n", "\n\t\n\t# c\n").Replace(plain),
		"no newline":   strings.TrimSpace(plain),
		"markers":      "%YAML 1.2\n---\n" + plain + "...\n",
		"blanks":       strings.ReplaceAll(plain, "\n", " \t\n\n"),
		"commas":       strings.Replace(plain, "[localhost:3000/, HTTP://b/]", "localhost:3000, b:80", 1),
	} {
		c, err := loadText(t, text, nil)
		if err != nil {
			t.Errorf("%s: %v", name, err)
			continue
		}
		p := c.Policy
		got := fmt.Sprintf("%v %d %d %v %v %s %v %v %s %s", c.Origin.URLs, c.Memory, c.MaxObjectSize, p.Rules.Keep, p.Rules.Grace,
			c.Cluster.Name, p.HonorNoCache, p.BypassCookies, p.ErrorPage, c.PurgeToken)
		if strings.Replace(got, "b:80", "b", 1) != want {
			t.Errorf("%s: got %s", name, got)
		}
	}
}

func TestAFlagBeatsAVariableWhichBeatsTheFile(t *testing.T) {
	c, err := loadText(t, "origin: a:1\ngrace: 1s\nkeep: 1s\ndefault-ttl: 1s\npurge-token-file: token\nsites: {s: {hosts: s, grace: 4s}}",
		map[string]string{"COLDFRAME_GRACE": "2s", "COLDFRAME_KEEP": "2s", "COLDFRAME_PURGE_TOKEN": "variable"}, "--grace", "3s", "--origin", "b:1")
	if err != nil {
		t.Fatal(err)
	}
	r, site := c.Policy.Rules, c.Plan.Match("s", "/")
	if got := fmt.Sprintf("%v %v %v %s %v %v %v", r.DefaultTTL, r.Keep, r.Grace, c.PurgeToken, site.Settings.Rules.Grace, site.Settings.Rules.Keep, site.Origin.URLs); got != "1s 2s 3s variable 4s 2s [http://b:1]" {
		t.Error(got)
	}
}

func TestAnEmptyVariableLeavesAValueToTheFileAndEmptiesAList(t *testing.T) {
	c, err := loadText(t, "origin: a:1\nname: n\ngrace: 1s\nadmin-token-file: token\njoin: seed", map[string]string{
		"COLDFRAME_NAME": "", "COLDFRAME_GRACE": "", "COLDFRAME_ADMIN_TOKEN_FILE": "", "COLDFRAME_JOIN": "",
	})
	if err != nil {
		t.Fatal(err)
	}
	if got := fmt.Sprintf("%s %v %s %v", c.Cluster.Name, c.Policy.Rules.Grace, c.AdminToken, c.Cluster.Join); got != "n 1s t []" {
		t.Error(got)
	}
}

func TestCertificatesAreBesideTheFile(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "a, b") // which is no list
	spec := certtest.Spec{Names: []string{"site.test"}}
	path := filepath.Join(dir, "c.yaml")
	if err := errors.Join(os.Mkdir(dir, 0o700), spec.Write(filepath.Join(dir, "a")), spec.Write(filepath.Join(dir, "b")),
		os.WriteFile(path, []byte("origin: a:1\nlisten-tls: ':8443'\ntls-cert: [a.pem, b.pem]\ntls-key: a.key, b.key"), 0o600)); err != nil {
		t.Fatal(err)
	}
	c, err := Parse("--config", path)
	if err != nil {
		t.Fatal(err)
	}
	if want := []string{filepath.Join(dir, "a.pem"), filepath.Join(dir, "b.pem")}; !slices.Equal(c.TLS.certFiles, want) {
		t.Errorf("%q, want %q", c.TLS.certFiles, want)
	}
}

func TestSettingsAreInherited(t *testing.T) {
	p := planOf(t, `
force-ttl: 1m
response-headers: {set: {A: top, B: top}, remove: C}
sites:
  one: &one
    hosts: [HTTPS://One.Test/, münchen.test]
    origin-errors: pass
    ignore-cookies: a
    response-headers: {set: {C: site}}
    routes:
      - {paths: /x, force-ttl: off, ignore-cookies: b, response-headers: {remove: a}}
  two: {<<: *one, hosts: two.test}
`)
	for _, host := range []string{"one.test", "xn--mnchen-3ya.test", "two.test"} {
		site, route := p.Match(host, "/"), p.Match(host, "/x")
		if *site.Settings.Rules.Force.TTL != time.Minute || site.ResponseHeaders.Set != "A: top\r\nB: top\r\nC: site\r\n" || site.Settings.IgnoreCookies[0] != "a" {
			t.Errorf("%s: %+v", host, site)
		}
		if route.Settings.Rules.Force.TTL != nil || !route.Settings.PassErrors || route.ResponseHeaders.Set != "B: top\r\nC: site\r\n" || fmt.Sprint(route.Settings.IgnoreCookies) != "[b]" {
			t.Errorf("%s: %+v", host, route)
		}
	}
	if top := p.Match("other.test", "/x"); top.Settings.PassErrors || top.ResponseHeaders.Set != "A: top\r\nB: top\r\n" {
		t.Errorf("%+v", top)
	}
}

func TestDigestIsOfPolicyAlone(t *testing.T) {
	const a, b = "  a: {hosts: a, error-page: page.json}\n", "  b: {hosts: b, force-ttl: 1m}\n"
	want := planOf(t, "sites:\n"+a+b).Digest()
	for text, same := range map[string]bool{
		"name: n\nmemory: 1g\nlisten: :1\nsites:\n" + b + a:                         true,
		"sites:\n" + a + "  b: {hosts: B, force-ttl: 60s, purge-token-file: token}": true,
		"sites:\n" + a + "  b: {hosts: b, force-ttl: 2m}":                           false,
		"sites:\n" + b + "  a: {hosts: a}":                                          false,
		"keep: 1h\nsites:\n" + a + b:                                                false,
	} {
		if (planOf(t, text).Digest() == want) != same {
			t.Errorf("same is not %v:\n%s", same, text)
		}
	}
}

func TestBadFileNamesItsLineAndTheCause(t *testing.T) {
	const site = "sites:\n  a:\n    hosts: a.test\n    origin: a:1\n"
	bomb := "a0: &a0 [x, x, x, x, x, x, x, x, x, x]\n"
	for i := 1; i < 12; i++ {
		bomb += fmt.Sprintf("a%d: &a%d [%s]\n", i, i, strings.Repeat(fmt.Sprintf("*a%d,", i-1), 10))
	}
	for _, tt := range []struct {
		text  string
		line  int
		cause string
	}{
		{"grace: 1s\r\n\r\n# c\r\ndefault_ttl: 1s", 4, "did you mean default-ttl?"},
		{"--memory: 1g", 1, "did you mean memory?"},
		{"cookies: a", 1, "did you mean ignore-cookies or bypass-cookies or key-cookies?"},
		{"site: {}", 1, "did you mean sites?"},
		{site + "    routes:\n      - path: /a", 6, "did you mean paths?"},
		{site + "    ttl: 5m", 5, "did you mean default-ttl or negative-ttl or force-ttl?"},
		{"pass: true\nroutes:\n- {paths: /a, pass: false, force-ttl: 1m}\n- {paths: /b, force-ttl: 1m}", 4, "add pass: false"},
		{site + "    memory: 1g", 5, "further up"},
		{"response-headers:\n  X-A: b", 2, "set: {Name: value}"},
		{"grace: 1s\nkeep: 1s\ngrace: 2s", 3, "twice; the first is at"},
		{"sites:\n\ta: {}", 2, "tab"},
		{"grace: [1s, 2s]", 1, "a single value, and has a list"},
		{"grace:\nkeep: 1s", 1, "has nothing"},
		{"ignore-cookies:", 1, "write []"},
		{"grace: 10", 1, "with its unit"},
		{"memory: 1,5g", 1, "such as 256MiB"},
		{"memory: 256", 1, "unit"},
		{"pass: maybe", 1, "true or false"},
		{"force-ttl: 0s", 1, "two things"},
		{"origin: ${ORIGIN}", 1, "not expanded"},
		{"origin:http://a", 1, "a colon and a space"},
		{"grace: 1s\n  keep: 1s", 2, "indentation"},
		{"grace: 1s\n---\nkeep: 1s", 3, "second document"},
		{"name: !!binary a", 1, "tag"},
		{"config: other.yaml", 1, "another"},
		{"g\x00r\x00", 1, "UTF-8"},
		{"grace: 1s\n# caf\xe9", 2, "UTF-8"},
		{"grace: 1s\n# \ufffe", 2, "control characters"},
		{"# a\u2028pass: true", 1, "line break"},
		{"```yaml\ngrace: 1s\n```", 1, "code fence"},
		{"name: ! a", 1, "tag"},
		{"name: 'a\ngrace: 1s\n", 1, "quoted"},
		{"join: [a\ngrace: 1s\n", 2, "begins on line 1"},
		{"join: &a [*a]", 1, "no anchor above"},
		{"sites:\n  - hosts: a", 1, "with no dash"},
		{"sites:\n  a: {origin: a:1}", 2, "no hosts"},
		{"sites:\n  a: {hosts: a}", 2, "no origin"},
		{"sites:\n  a:\n    hosts: *.a.test", 3, "in quotes"},
		{"sites:\n  a:\n    hosts: a.test:8080", 3, "port"},
		{"sites:\n  a:\n    hosts: a.test b.test", 3, "commas"},
		{site + "  b:\n    hosts: A.test", 6, "belongs to site a"},
		{site + "    purge-token-file: token\n  b: {hosts: b, origin: b:1, purge-token-file: token}", 6, "same token"},
		{site + "    error-page: missing", 5, "no such file"},
		{site + "    routes:\n      - hosts: a.tset", 6, "did you mean a.test?"},
		{"origin: a:1\nsites:\n  a: {hosts: ['*.t', x.b.t]}\n  b: {hosts: '*.b.t'}", 3, "above and below"},
		{"routes:\n  - pass: true", 2, "no paths, hosts or query"},
		{"routes:\n  - query: []", 2, "query is empty"},
		{"routes:\n  - query: a=1&b=2", 2, "any one of them"},
		{"routes:\n  - query: '?a'", 2, "no ? before it"},
		{"routes:\n  - query: =1", 2, "name=value"},
		{"routes:\n  - query: {a: 1}", 2, "[name, name=value]"},
		{"routes:\n  - paths: /a\n  - {paths: /a, query: b}", 3, "never gets here"},
		{"routes:\n  - query: [a, b*]\n  - query: [a=1, bc]", 3, "never gets here"},
		{"routes:\n  - paths: ^/a.*$", 2, "no regular expression"},
		{"routes:\n  - paths: /a?b=1", 2, "without the query"},
		{"routes:\n  - paths: /a/*\n  - paths: /a/private/*", 3, "route 1 takes it first"},
		{"request-headers: {set: {Host: a}}", 1, "origin-host"},
		{"response-headers: {remove: Content-Length}", 1, "how a message travels"},
		{"response-headers: {set: {A: \"b\\r\\nC: d\"}}", 1, "line break"},
		{"join: " + strings.Repeat("[", 100_000), 1, "limit of 64"},
		{strings.Repeat("- ", 10_000), 1, "limit of 64"},
		{"join: [" + strings.Repeat("a,", 300_000), 1, "limit of 200000 words"},
		{"# \u00a0\ngrace:\u00a01s", 2, "no-break space"},
		{bomb, 7, "aliases written out"},
	} {
		_, err := loadText(t, tt.text, nil)
		if e, ok := errors.AsType[*syntax.Error](err); !ok || filepath.Base(e.File) != "c.yaml" || e.Line != tt.line || !strings.Contains(e.Message+e.Hint, tt.cause) {
			t.Errorf("%.200q: want line %d and %q, got %v", tt.text, tt.line, tt.cause, err)
		}
	}
	if _, err := loadText(t, strings.Repeat("#", document.MaxSize+1), nil); !strings.Contains(fmt.Sprint(err), "limit of 4096 KiB") {
		t.Error(err)
	}
}

func TestErrorPointsAtTheValue(t *testing.T) {
	for text, column := range map[string]int{
		"grace:\t10":                                   8,
		"grace: &short 10":                             15,
		"{origin-id: 'é', grace: 1}":                   25,
		"join: [" + strings.Repeat("a, ", 1000) + "/]": 3008,
	} {
		_, err := loadText(t, text, nil)
		if e, ok := errors.AsType[*syntax.Error](err); !ok || e.Column != column {
			t.Errorf("%.40q: want column %d, got %v", text, column, err)
		}
	}
}

func TestASlipInYAMLIsShownWhereItIs(t *testing.T) {
	const space = "put a space after the colon"
	for _, tt := range []struct{ text, at, advice string }{
		{"origin:a:1\n\nmemory: 1g", "1:1", space},
		{"# c\norigin:a:1 # c\n\n# c\nmemory: 1g", "2:1", space},
		{"keep: 1s\ngrace:5s\nmemory: 1g", "2:1", space},
		{"origin:\n- a:1\ngrace:5s", "3:1", space},
		{"sites:\n  a:\n    hosts:a.test\n    grace: 5s", "3:5", space},
		{"sites:\n  a:\n    hosts:a.test", "3:5", space},
		{"routes:\n  - paths:/a\n    pass: true", "2:5", space},
		{"routes:\n  - paths:/a", "2:5", space},
		{"routes: [{paths: /a, pass:true}]", "1:22", space},
		{"routes: [{paths:[/a]}]", "1:11", space},
		{"response-headers: {set: {X-T:DENY}}", "1:26", space},
		// The colon of an address is not at fault.
		{"origin:\n  - a:1\n memory: 1g", "3:2", "indentation"},
		{"origin:\n- a:1\nname: a: b", "3:8", "in quotes"},
		{"{origin: http://[::1]:80}", "1:17", "in quotes"},

		{"join: [a]#c", "1:10", "a space before the #"},
		{"join:\n[a, b]", "2:1", "indent"},
		{"grace: &größe 5s", "1:8", "ASCII"},
		{"join: [a, fe80::]", "1:11", "ends in a colon"},
		{"join: [2001:db8::]", "1:8", "ends in a colon"},
		{"name: %a", "1:7", "%"},
		{"name: ,a", "1:7", "or a comma"},
		{"join: *", "1:7", "begins with * in quotes"},
		{"# a \x1b[0m", "1:5", "take it out"},
		{"# a \u0085", "1:5", "take it out"},
		{`name: "a\.b"`, "1:9", "single quotes"},
		{`name: "a\ud83d\ude00"`, "1:11", "the character itself"},
		{"join: [a, b\n", "1:7", "']'"},
		{"join: [a,\n\n", "1:10", "not YAML"},
	} {
		_, err := loadText(t, tt.text, nil)
		if e, ok := errors.AsType[*syntax.Error](err); !ok || fmt.Sprintf("%d:%d", e.Line, e.Column) != tt.at || !strings.Contains(e.Message+e.Hint, tt.advice) {
			t.Errorf("%q: want %s and %q, got %v", tt.text, tt.at, tt.advice, err)
		}
	}
}

func TestATabInsideAValueIsKept(t *testing.T) {
	if got := planOf(t, "response-headers: {set: {A: b\tc}}").Match("", "/").ResponseHeaders.Set; got != "A: b\tc\r\n" {
		t.Errorf("%q", got)
	}
}

// FuzzFile reads everything but the keys that name a file or resolve a name.
func FuzzFile(f *testing.F) {
	examples, _ := filepath.Glob("../../deploy/examples/*.yaml")
	for _, path := range examples {
		text, _ := os.ReadFile(path)
		f.Add(strings.ReplaceAll(string(text), "purge-token-file", "origin-id"))
	}
	f.Add("origin: &a [a:1]\nsites: {s: {<<: {hosts: '*.a'}, origin: *a, ? probe : \"/\\x41\"}}\nname: >-\n  a\n")
	f.Fuzz(func(t *testing.T, text string) {
		defer syntax.Catch(new(error))
		var reaches func([]document.Field, []*document.Value) bool
		reaches = func(fields []document.Field, items []*document.Value) (found bool) {
			for _, field := range fields {
				found = found || reachesOutside(field.Key) || reaches(field.Value.Fields, field.Value.Items)
			}
			for _, item := range items {
				found = found || reaches(item.Fields, item.Items)
			}
			return found
		}
		if reaches(document.Parse("", syntax.Decode([]byte(text))), nil) {
			return
		}
		c, err := loadText(t, text, nil, "--role", "edge")
		if err != nil {
			return
		}
		for _, s := range c.Plan.Sites {
			for _, host := range s.Hosts {
				if found := c.Plan.SiteOf(strings.Replace(host, "*", "any~", 1)); found != s {
					t.Errorf("%s leads to %v", host, found)
				}
			}
		}
	})
}

func reachesOutside(key string) bool {
	for _, part := range []string{"file", "page", "vcl", "tls", "log", "gossip", "rpc"} {
		if strings.Contains(key, part) {
			return true
		}
	}
	return false
}
