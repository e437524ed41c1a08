package purgeapi

import (
	"bufio"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// FuzzDialects shows that no request on the client address is taken for a purge that
// names nothing, or for a hard one when it asks for soft.
func FuzzDialects(f *testing.F) {
	f.Add(uint8(0), "/a.*", "X-Purge-Method: regex\nFastly-Soft-Purge: 1\nSoft-Purge-Grace: 5")
	f.Add(uint8(0), "/", "X-Magento-Tags-Pattern: ((^|,)a(,|$))\nxkey-purge: a b")
	f.Add(uint8(1), "/", "X-Url: ^/a\nX-Content-Type: .*\nCache-Tags: a|b")
	f.Add(uint8(2), "*", "xkey-softpurge: a")
	f.Fuzz(func(t *testing.T, method uint8, target, section string) {
		h, err := http1.ParseFields(section, false)
		if err != nil {
			return
		}
		rules, err := (&Access{Plan: noSites}).rulesOfMethod(&object.Request{Method: [...]string{"PURGE", "BAN", "PURGEKEYS"}[method%3], Host: "site.test", Target: target, Header: h}, nil)
		if err != nil {
			return
		}
		if len(rules) == 0 {
			t.Fatal("neither a rule nor an error")
		}
		for _, r := range rules {
			if r.String() == "" && !isTYPO3(h) || h.Get("Fastly-Soft-Purge") == "1" && !r.Soft || r.Grace < 0 || r.Grace > 0 && !r.Soft {
				t.Fatalf("%+v", r)
			}
		}
	})
}

// FuzzAccess shows that nothing a client writes before its proxy's own entry lets it in without the token.
func FuzzAccess(f *testing.F) {
	f.Add("X-Forwarded-For: 10.0.0.2, \"\nForwarded: for=10.0.0.2\nAuthorization: Bearer", "[::ffff:10.0.0.2]:1,")
	inside := []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}
	a := Access{Allow: inside, TrustedProxies: inside, Plan: noSites}
	f.Fuzz(func(t *testing.T, section, claimed string) {
		h, err := http1.ParseFields(section, false)
		if err != nil || http1.ValueLen(claimed) != len(claimed) {
			return
		}
		for peer, h := range map[string]object.Header{"192.0.2.1": h, "10.0.0.1": h + object.Field("X-Forwarded-For", claimed+", 192.0.2.1")} {
			if who, err := a.onListen(netip.MustParseAddr(peer), h); err == nil {
				t.Fatalf("%q from %s is let in as %s", h, peer, who.by)
			}
		}
	})
}

// FuzzRoutes shows that the admin address answers in JSON, and invalidates exactly when it says so.
func FuzzRoutes(f *testing.F) {
	f.Add(Path, `{"urls":["https://a?b#c"],"soft":true,"grace_seconds":5}`)
	f.Add(Path, `{"ban":"req.url ~ a"} {}`)
	f.Add("/purge/https%3A%2F%2Fa%2Fb?%", "")
	f.Add("/service/s/purge", `{"surrogate_keys":["a b"]}`)
	f.Add("/service/s/purge/a%20b", "")
	c := new(cluster)
	h := newAPI(c, access).Admin(http.NotFoundHandler())
	f.Fuzz(func(t *testing.T, target, body string) {
		r, err := http.ReadRequest(bufio.NewReader(strings.NewReader("POST " + target + " HTTP/1.1\r\nHost: a\r\n\r\n")))
		if err != nil {
			return
		}
		r.Body, r.RemoteAddr = httptest.NewRequest("POST", "/", strings.NewReader(body)).Body, "127.0.0.1:1"
		w := httptest.NewRecorder()
		h.ServeHTTP(w, r)
		if rules, _ := c.take(); (rules != "") != (w.Code == 200) || w.Code != 404 && !json.Valid(w.Body.Bytes()) {
			t.Fatalf("%d %s invalidated %q", w.Code, w.Body, rules)
		}
	})
}
