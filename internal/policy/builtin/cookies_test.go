package builtin

import (
	"slices"
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// fate says what a request with only that cookie does under the settings.
func fate(t *testing.T, settings Settings, name string, keyCookies ...string) string {
	t.Helper()
	plan := mustPlan(t, &Site{Base: &Route{Settings: settings, Options: Options{KeyCookies: keyCookies}}})
	switch req := receive(t, New(plan, Node{Log: quiet}), get(stranger, "Cookie: "+name+"=1")); {
	case req.Pass:
		return "bypassed"
	case req.Header.Has("Cookie"):
		return "sent"
	}
	return "ignored"
}

func TestDefaultCookieLists(t *testing.T) {
	for want, names := range map[string]string{
		"ignored": "_ga _ga_AB12CD34EF _gat _gat_UA-1-1 _gat_gtag_UA_1_1 _gcl_au __utma _hjSession_1 _hjSessionUser_1 _pk_id.1.1fff " +
			"mp_1f_mixpanel OptanonConsent euconsent-v2 cookieyes-consent __cf_bm cf_clearance _abck incap_ses_1_2",
		"bypassed": "wordpress_logged_in_1f SSESS1f my_wikiUserID X-Magento-Vary sw-cache-hash sw-states sw-currency __prerender_bypass " +
			"authjs.session-token __Secure-authjs.session-token __Secure-authjs.session-token.0 __Host-next-auth.session-token.1 " +
			"sb-project-auth-token.0 .AspNetCore.Identity.ApplicationC1",
		// Origins read these, and give many of them to every visitor.
		"sent": "_gather_session _gateway_session _gatekeeper _hjelp_session _hjem_token _ga_portal_session _pk_shop_session ajs_token " +
			"PHPSESSID JSESSIONID connect.sid session- form_key authjs.csrf-token __Host-authjs.csrf-token __Secure-_ga " +
			"AWSALB datadome CookieConsent cmplz_marketing",
	} {
		for name := range strings.FieldsSeq(names) {
			if got := fate(t, defaults, name); got != want {
				t.Errorf("%s is %s, want %s", name, got, want)
			}
		}
	}
}

func TestEveryDefaultMatchesAndNoneStripsARailsSession(t *testing.T) {
	for want, list := range map[string][]string{"ignored": AnalyticsCookies, "bypassed": LoginCookies} {
		for _, pattern := range list {
			if name := strings.ReplaceAll(pattern, "*", "x"); pattern[0] != '-' && fate(t, defaults, name) != want {
				t.Errorf("%s is not %s", name, want)
			}
			if name := strings.ReplaceAll(pattern, "*", "app_session"); pattern[0] == '_' && name != pattern && fate(t, defaults, name) == "ignored" {
				t.Errorf("%s strips %s", pattern, name)
			}
		}
	}
}

func TestALaterEntryOverridesAnEarlierOne(t *testing.T) {
	settings := Settings{IgnoreCookies: []string{"*", "-lang*", "language"}, BypassCookies: []string{"SESS*", "-SESSION"}}
	for name, want := range map[string]string{"a": "ignored", "lang": "sent", "language": "ignored", "SESS1": "bypassed", "SESSION": "ignored"} {
		if got := fate(t, settings, name); got != want {
			t.Errorf("%s is %s, want %s", name, got, want)
		}
	}
}

func TestAKeyCookieOverridesTheDefaultsButNotTheOperatorsBypass(t *testing.T) {
	settings := defaults
	settings.BypassCookies = slices.Concat(LoginCookies, []string{"mine"})
	for name, want := range map[string]string{"X-Magento-Vary": "sent", "OptanonConsent": "sent", "mine": "bypassed"} {
		if got := fate(t, settings, name, "X-Magento-Vary", "OptanonConsent", "mine"); got != want {
			t.Errorf("%s is %s, want %s", name, got, want)
		}
	}
}

func BenchmarkReceiveCookies(b *testing.B) {
	p := newPolicy(defaults, nil, quiet)
	sent := get(stranger, "Cookie: _ga=1; _ga_AB12=1; _gid=1; _fbp=1; _hjSessionUser_1=1; theme=dark; PHPSESSID=1; _shop_session=1")
	var req object.Request
	var reply object.Reply
	for b.Loop() {
		sent.Workspace = req.Workspace
		req = *sent
		p.Receive(&req, &reply)
	}
}
