package freshness

import (
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// FuzzVary shows that two requests share a variant only if a CGI origin is shown the same, but for white space and case.
func FuzzVary(f *testing.F) {
	f.Add("X-A, cookie", "X-A: 1, 2\nCookie: a", "x-a: 1\nX-A:2\nCookie: a")
	f.Add("X-A", "X_A: 1", "X.A: 1\nB: 2")
	f.Add("Accept-Language", "Accept-Language: en ;q=1,DE", "Accept-Language: de, en;q=1")
	f.Add("A", "A: \"1,\\\",", "A: \"1\nA:")
	cgi, spaces := strings.NewReplacer("-", "_", ".", "_"), strings.NewReplacer(" ", "", "\t", "")
	f.Fuzz(func(t *testing.T, names, first, second string) {
		a, errA := http1.ParseFields(first, false)
		b, errB := http1.ParseFields(second, false)
		vary, ok := ParseVary(object.Field("Vary", names))
		if errA != nil || errB != nil || !ok || vary == "" {
			return
		}
		variant := VariantOf(&object.Request{Header: a}, vary)
		if again, _ := ParseVary(object.Field("Vary", vary)); again != vary || !Matches(&object.Request{Header: a}, &variant) {
			t.Fatalf("%q is not stable: %+v", names, variant)
		}
		if !Matches(&object.Request{Header: b}, &variant) {
			return
		}
		shown := func(h object.Header, varied string) (members []string) {
			for name, value := range h.All() {
				if cgi.Replace(strings.ToLower(name)) == cgi.Replace(varied) {
					members = append(members, strings.Split(string(object.AppendLower(nil, spaces.Replace(value))), ",")...)
				}
			}
			slices.Sort(members)
			return members
		}
		for name := range strings.SplitSeq(vary, ",") {
			if x, y := shown(a, name), shown(b, name); !slices.Equal(x, y) {
				t.Fatalf("one variant, though %s is %q and %q", name, x, y)
			}
		}
	})
}

// FuzzETags holds If-None-Match and If-Match to net/http, wherever they are well formed.
func FuzzETags(f *testing.F) {
	f.Add(`"a"`, `W/"b", W/"a"`)
	f.Add(`W/"a,b"`, `"a,b"`)
	f.Add(`"b"`, `"a\", "b"`)
	f.Add(`"a"`, "*")
	const tag = `(W/)?"[!#-~]*"`
	one, list := regexp.MustCompile("^"+tag+"$"), regexp.MustCompile(`^(\*|`+tag+"( *, *"+tag+")*)$")
	f.Fuzz(func(t *testing.T, etag, tags string) {
		head := &object.Head{Status: 200, Header: object.Field("ETag", etag)}
		for field, met := range map[string]bool{
			"If-None-Match": !NotModified(object.Field("If-None-Match", tags), head, wall),
			"If-Match":      PreconditionsHold(object.Field("If-Match", tags), head, wall),
		} {
			if !one.MatchString(etag) || !list.MatchString(tags) {
				return
			}
			w, r := httptest.NewRecorder(), &http.Request{Method: "GET", Header: http.Header{field: {tags}}}
			w.Header().Set("ETag", etag)
			if http.ServeContent(w, r, "", time.Time{}, strings.NewReader("")); met != (w.Code == 200) {
				t.Fatalf("%s: %s against %s is met: %v, and net/http says %d", field, tags, etag, met, w.Code)
			}
		}
	})
}

// FuzzRequestCacheControl shows that nothing after a no-cache can take it back.
func FuzzRequestCacheControl(f *testing.F) {
	f.Add(`max-age=99999999999999999999, a="`)
	f.Fuzz(func(t *testing.T, value string) {
		if age, _ := MaxAge(object.Field("Cache-Control", value)); age < 0 || age > object.MaxSpan {
			t.Fatalf("max-age %v", age)
		}
		if age, limited := MaxAge(object.Field("Cache-Control", "no-cache, "+value)); age != 0 || !limited {
			t.Fatalf("with no-cache: %v, %v", age, limited)
		}
	})
}
