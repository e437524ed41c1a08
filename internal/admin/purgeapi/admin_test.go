package purgeapi

import (
	"cmp"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
)

// onAdmin answers a method and a target, with fields on the lines after them.
func onAdmin(t *testing.T, api *API, from, request, body string) (int, string) {
	t.Helper()
	lines := strings.Split(strings.TrimSpace(request), "\n")
	method, target, _ := strings.Cut(lines[0], " ")
	r, w := httptest.NewRequest(method, target, strings.NewReader(body)), httptest.NewRecorder()
	for _, line := range lines[1:] {
		name, value, _ := strings.Cut(line, ": ")
		r.Header.Add(name, value)
	}
	r.RemoteAddr, r.Host = from, cmp.Or(r.Header.Get("Host"), "127.0.0.1:8081")
	api.Admin(http.NotFoundHandler()).ServeHTTP(w, r)
	return w.Code, strings.TrimSpace(w.Body.String())
}

func TestJSONRoute(t *testing.T) {
	c := new(cluster)
	for body, want := range map[string]string{
		`{"urls": ["HTTPS://A.com/x//%7e?b=1&a#top", "b.com:8080", "http://c.com?q"]}`: "url a.com/x//%7e?b=1&a a.com/x//~?a&b=1 b.com:8080/ c.com/?q",
		`{"urls": ["a.com/to/http://b"], "tags": []}`:                                  "url a.com/to/http://b",
		`{"urls": ["https://Bücher.example/grün"]}`:                                    "url xn--bcher-kva.example/gr%C3%BCn xn--bcher-kva.example/grün",
		`{"tags": ["b", "a"], "soft": true}`:                                           "soft tags a b",
		`{"ban": "req.url ~ a && obj.status == 200"}`:                                  "ban req.url ~ a && obj.status == 200",
		`{"all": true, "soft": true, "grace_seconds": 90}` + "\n":                      "soft 1m30s all",

		``:                               "400 exactly one of",
		`null`:                           "400 exactly one of",
		`{"tags": [], "all": false}`:     "400 exactly one of",
		`{"tags": ["a"], "all": true}`:   "400 exactly one of",
		`{"tags": [""]}`:                 "400 a tag is empty",
		`{"urls": ["a.com/", "/news"]}`:  `400 \"/news\" is not a URL`,
		`{"urls": ["ftp://a.com/"]}`:     "400 is not a URL",
		`{"urls": ["http://u@a.com/"]}`:  "400 is not a URL",
		`{"urls": ["a%2Fb.com/"]}`:       "400 is not a URL",
		`{"urls": ["https://*.a.com/"]}`: "400 has * in its host",
		`{"urls": [` + strings.Repeat(`"a.com/*", `, maxURLPatterns) + `"a.com/*"]}`: "400 more than 100",
		`{"urls": ["a.com/a b"]}`:                      "400 is not a URL",
		`{"ban": "req.url ~ a b c"}`:                   "400 want && between",
		`{"all": true, "sotf": true}`:                  `400 unknown field \"sotf\"`,
		`{"tags": "a"}`:                                `400 \"tags\" cannot take a JSON string`,
		`{"all": true, "grace_seconds": 1}`:            "400 only a soft purge",
		`{"all": true, "grace_seconds": -1}`:           "400 cannot take",
		`["a"]`:                                        "400 not a JSON object",
		`{"all": true`:                                 "400 bad JSON",
		`{"all": true} {"soft": true}`:                 "400 more than one",
		`{"all": true}` + strings.Repeat(" ", maxBody): "400 1 MiB",
	} {
		status, reply := onAdmin(t, newAPI(c, access), "127.0.0.1:1", "POST /v1/invalidate", body)
		c.check(t, body, status, reply, want)
	}
}

func TestFastlyRoutes(t *testing.T) {
	c := new(cluster)
	for _, tt := range []struct{ request, body, want string }{
		{"/purge/a.com/x//../%2f%7E?b=%20&a", "", "url a.com/%2F~?a&b=+ a.com/x//../%2f%7E?b=%20&a"},
		{"/purge/https://a.com/x\nFastly-Soft-Purge: 1", "", "soft url a.com/x"},
		{"/purge/https%3A%2F%2Fa.com%2Fx%2520y%3Fq", "", "url a.com/x%20y?q"},
		{"/purge/a.com?q=%2F", "", "url a.com/?q=%2F a.com/?q=/"},
		{"/purge/b%C3%BCcher.example/a%20b", "", "url xn--bcher-kva.example/a%20b"},
		{"/purge/", "", "400 is not a URL"},
		{"/service/s/purge/node%3A1?x", "", "tags node:1"},
		{"/service/s/purge//books/1", "", "tags /books/1"},
		{"/service/s/purge/", "", "400 no tag is named"},
		{"/service/s/purge\nSurrogate-Key: a b", "", "tags a b"},
		{"/service/s/purge\nFastly-Soft-Purge: 1", `{"surrogate_keys": ["a", "b"]}`, "soft tags a b"},
		{"/service/s/purge\nSurrogate-Key: ,", "", "400 name the tags"},
		{"/service/s/purge", `{"keys": ["a"]}`, "400 unknown field"},
		{"/service/s/purge_all", "", "all"},
		{"/service/s/purge_all\nFastly-Soft-Purge: 1\nSoft-Purge-Grace: 60", "", "soft 1m0s all"},
	} {
		status, reply := onAdmin(t, newAPI(c, access), "127.0.0.1:1", "POST "+tt.request, tt.body)
		c.check(t, tt.request, status, reply, tt.want)
	}
}

func TestFastlyBatchReplyHasOnlyStrings(t *testing.T) {
	api := newAPI(&cluster{result: purge.Result{ID: purge.ID{Recorder: 1, Sequence: 2}, Unconfirmed: []string{"x", "y"}}}, access)
	status, reply := onAdmin(t, api, "127.0.0.1:1", "POST /service/s/purge\nSurrogate-Key: a status", "")
	if status != 202 || reply != `{"a":"0000000000000001-2","id":"0000000000000001-2","status":"pending","unconfirmed":"x y"}` {
		t.Error(status, reply)
	}
}

func TestOnlyAPostToARouteInvalidates(t *testing.T) {
	c := new(cluster)
	for request, want := range map[string]int{
		"GET /service/s/purge_all": 405, "GET /purge/a.com/": 405, "OPTIONS /v1/invalidate": 405,
		"POST /service//purge_all": 404, "POST /service/s/purge_all/x": 404, "POST /s/purge_all": 404, "GET /v1/cluster": 404,
	} {
		status, _ := onAdmin(t, newAPI(c, access), "127.0.0.1:1", request, "")
		if rules, _ := c.take(); status != want || rules != "" {
			t.Errorf("%s: %d, invalidated %q", request, status, rules)
		}
	}
}

func TestAnAdminTokenIsAskedOfLoopbackToo(t *testing.T) {
	for fields, want := range map[string]string{
		"":                            "",
		"Fastly-Key: wrong":           "",
		"Fastly-Key: purge":           "127.0.0.1 by token",
		"Authorization: Bearer admin": "127.0.0.1 by admin token",
	} {
		for _, target := range []string{Path, "/service/s/purge_all"} {
			c := new(cluster)
			status, body := onAdmin(t, newAPI(c, Access{PurgeToken: "purge", AdminToken: "admin"}), "127.0.0.1:1", "POST "+target+"\n"+fields, `{"all": true}`)
			if _, by := c.take(); by != want || (status == 403 && strings.Contains(body, "--admin-token-file")) != (want == "") {
				t.Errorf("%s %q: %d %s, by %q", target, fields, status, body, by)
			}
		}
	}
}

func TestWhoMayPurgeOnAdmin(t *testing.T) {
	const near, far, open = "127.0.0.1:1", "192.0.2.1:1", "127.0.0.1 by loopback"
	for _, tt := range []struct{ from, fields, by string }{
		{near, "", open},
		{"[::1]:1", "", "::1 by loopback"},
		{"[::ffff:127.0.0.1]:1", "Host: api.fastly.com\nFastly-Key: wrong", open},
		{near, "X-Forwarded-For: 198.51.100.1", ""},
		{"@", "", ""},
		{far, "", ""}, // --purge-allow is for --listen
		{far, "Authorization: Bearer wrong", ""},
		{far, "Authorization: Bearer purge", "192.0.2.1 by token"},
		{far, "Fastly-Key: purge", "192.0.2.1 by token"},

		{near, "Origin: http://127.0.0.1:8081\nSec-Fetch-Site: same-origin", open},
		{near, "Host: localhost:8081\nOrigin: http://localhost:8081", open},
		{near, "Host: rebound.example:8081\nOrigin: http://rebound.example:8081", ""},
		{near, "Host: rebound.example:8081\nOrigin: http://rebound.example:8081\nSec-Fetch-Site: same-origin", ""},
		{near, "Origin: https://other.example\nFastly-Key: purge", "127.0.0.1 by token"},
	} {
		for _, target := range []string{Path, "/service/s/purge_all"} {
			c := new(cluster)
			status, body := onAdmin(t, newAPI(c, access), tt.from, "POST "+target+"\n"+tt.fields, `{"all": true}`)
			if _, by := c.take(); by != tt.by || (status == 403 && strings.Contains(body, "--purge-token-file")) != (tt.by == "") {
				t.Errorf("%s %q: %d %s, by %q", target, tt, status, body, by)
			}
		}
	}
	if status, _ := onAdmin(t, newAPI(new(cluster), Access{}), far, "POST /service/s/purge_all\nAuthorization: Bearer ", ""); status != 403 {
		t.Errorf("with no token set: %d", status)
	}
}
