package builtin

import (
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// FuzzReceive shows that what reaches an origin is a valid header, in which a stranger has no say about forwarding.
func FuzzReceive(f *testing.F) {
	f.Add("X-Forwarded-For: \"a\nX_Forwarded.Host: h\nForwarded: proto=https;host=\"a,b\"\nX-Host: h", false)
	f.Add("Connection: X-Forwarded-Proto, Via, a\nX-Forwarded-Proto: https\nA: 1\nTE: x\nIf_Match: *", true)
	f.Add("Cookie: _ga=1; a\nAccept-Encoding: br\nRange: x\nCDN-Loop: \"", true)
	p, cgi := newPolicy(defaults, nil, quiet), strings.NewReplacer("-", "_", ".", "_")
	f.Fuzz(func(t *testing.T, section string, trusted bool) {
		req, err := get(stranger, ""), error(nil)
		if trusted {
			req.Client = proxy
		}
		if req.Header, err = http1.ParseFields(section, false); err != nil || !p.Receive(req, new(object.Reply)) {
			return
		}
		if again, err := http1.ParseFields(string(req.Header), false); err != nil || again != req.Header || req.Key != "site/" {
			t.Fatalf("key %q, header %q: %v", req.Key, req.Header, err)
		}
		var forwarding []string
		var credentials, conditional bool
		for name, value := range req.Header.All() {
			variable := cgi.Replace(strings.ToUpper(name))
			if strings.HasPrefix(variable, "X_FORWARDED_") || variable == "FORWARDED" {
				forwarding = append(forwarding, value)
			}
			credentials = credentials || variable == "COOKIE" || variable == "AUTHORIZATION"
			conditional = conditional || object.IsConditional(name)
			if object.HopByHop(name) || steers(name) && !strings.Contains(req.Scope, strings.ToLower(name)+":"+value) {
				t.Fatalf("%s reaches the origin in scope %q", name, req.Scope)
			}
		}
		if !trusted && (!slices.Equal(forwarding, []string{stranger.String(), "http"}) || strings.HasPrefix(req.Scope, "https")) {
			t.Fatalf("a stranger forwards %q in scope %q", forwarding, req.Scope)
		}
		if !strings.HasSuffix(req.Header.Get("X-Forwarded-For"), req.Client.String()) || !looped(req.Header, p.edgeLoopID) ||
			credentials != req.Restricted() || conditional != req.Conditional {
			t.Fatalf("%+v", req)
		}
	})
}

// FuzzCookies holds what is left out of a fetch, and what skips the cache, to net/http's reading and to package regexp.
func FuzzCookies(f *testing.F) {
	f.Add("a=1; _ga_x=2;;b = \"3\"; SESS1", "_ga*", "SESS*")
	f.Add("aba=1; ab=2", "a*b*a", "*c")
	f.Fuzz(func(t *testing.T, cookies, ignore, bypass string) {
		compile := func(glob string) (*regexp.Regexp, error) {
			return regexp.Compile("^" + strings.ReplaceAll(regexp.QuoteMeta(glob), `\*`, ".*") + "$")
		}
		ignored, errIgnore := compile(ignore)
		bypassed, errBypass := compile(bypass)
		if errIgnore != nil || errBypass != nil || http1.ValueLen(cookies) != len(cookies) || strings.HasPrefix(ignore, "-") || strings.HasPrefix(bypass, "-") {
			return
		}
		read := func(h object.Header) []*http.Cookie {
			return (&http.Request{Header: http.Header{"Cookie": slices.Collect(h.Values("Cookie"))}}).Cookies()
		}
		req := get(stranger, "")
		req.Header = object.Field("Cookie", cookies)
		want := read(req.Header)
		receive(t, newPolicy(Settings{IgnoreCookies: []string{ignore}, BypassCookies: []string{bypass}}, nil, quiet), req)
		if !req.Pass {
			if slices.ContainsFunc(want, func(c *http.Cookie) bool { return bypassed.MatchString(c.Name) }) {
				t.Fatal("a login uses the cache")
			}
			want = slices.DeleteFunc(want, func(c *http.Cookie) bool { return ignored.MatchString(c.Name) })
		}
		if got := read(req.Header); !slices.EqualFunc(got, want, func(a, b *http.Cookie) bool { return a.Name == b.Name && a.Value == b.Value }) {
			t.Fatalf("the origin gets %q, want %q", got, want)
		}
	})
}

// FuzzAcceptEncoding shows that the origin is offered a coding exactly if a well-formed list accepts it.
func FuzzAcceptEncoding(f *testing.F) {
	f.Add("gzip;q=0.5, BR ; q=0.0, *")
	f.Add("*;q=0, x-gzip, \"")
	member := regexp.MustCompile(`^ *([a-z*-]+)(?: *; *q=(0(?:\.\d{0,3})?|1))? *$`)
	f.Fuzz(func(t *testing.T, value string) {
		var c codings
		c.add(value)
		weights := map[string]float64{}
		for text := range strings.SplitSeq(string(object.AppendLower(nil, value)), ",") {
			m := member.FindStringSubmatch(text)
			if m == nil {
				return
			}
			weight, err := strconv.ParseFloat(m[2], 64)
			if err != nil {
				weight = 1
			}
			weights[strings.Replace(m[1], "x-gzip", "gzip", 1)] = weight
		}
		for _, coding := range []string{"gzip", "br"} {
			weight, named := weights[coding]
			if want := weight > 0 || !named && weights["*"] > 0; c.field().Lists("Accept-Encoding", coding) != want {
				t.Fatalf("%q became %q", value, c.field())
			}
		}
	})
}
