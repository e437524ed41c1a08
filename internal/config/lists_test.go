package config

import (
	"slices"
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/policy/builtin"
)

func with(list []string, more ...string) []string { return slices.Concat(list, more) }

func TestFlagsExtendOrReplaceTheDefaultLists(t *testing.T) {
	ignored, logins, fields := builtin.AnalyticsCookies, builtin.LoginCookies, builtin.CredentialHeaders
	for line, want := range map[string][3][]string{
		"": {ignored, logins, fields},
		"--bypass-cookies a,,b, --bypass-cookies +c":          {ignored, with(logins, "a", "b", "c"), fields},
		"--bypass-cookies= --credential-headers []":           {ignored, nil, nil},
		"--bypass-cookies= --bypass-cookies a":                {ignored, {"a"}, fields},
		"--bypass-cookies a --bypass-cookies=":                {ignored, {"a"}, fields},
		"--ignore-cookies a,b":                                {{"a", "b"}, logins, fields},
		"--ignore-cookies +a,b":                               {with(ignored, "a", "b"), logins, fields},
		"--ignore-cookies a --ignore-cookies +b":              {with(ignored, "a", "b"), logins, fields},
		"--ignore-cookies -_fbp --bypass-cookies a,-SESSION":  {with(ignored, "-_fbp"), with(logins, "a", "-SESSION"), fields},
		"--credential-headers -" + strings.ToLower(fields[0]): {ignored, logins, fields[1:]},
		"COLDFRAME_CREDENTIAL_HEADERS=A --ignore-cookies=,":   {nil, logins, with(fields, "A")},
	} {
		c, err := load(line)
		if err != nil {
			t.Errorf("%s: %v", line, err)
			continue
		}
		for i, got := range [3][]string{c.Policy.IgnoreCookies, c.Policy.BypassCookies, c.Policy.CredentialHeaders} {
			if !slices.Equal(got, want[i]) {
				t.Errorf("%s: got %q, want %q", line, got, want[i])
			}
		}
	}
}

func TestSitesAndRoutesExtendTheListsThatTheyInherit(t *testing.T) {
	p := planOf(t, `
bypass-cookies: top
ignore-cookies: top
sites:
  one:
    hosts: one.test
    bypass-cookies: site
    ignore-cookies: +site
    routes:
      - {paths: /a, bypass-cookies: a, ignore-cookies: [+a]}
      - {paths: /b, bypass-cookies: b, ignore-cookies: [b]}
      - {paths: /empty, bypass-cookies: [], ignore-cookies: []}
      - {paths: /only, bypass-cookies: ["", only]}
`)
	for path, want := range map[string][2][]string{
		"/":      {with(builtin.LoginCookies, "top", "site"), {"top", "site"}},
		"/a":     {with(builtin.LoginCookies, "top", "site", "a"), {"top", "site", "a"}},
		"/b":     {with(builtin.LoginCookies, "top", "site", "b"), {"b"}},
		"/empty": {nil, nil},
		"/only":  {{"only"}, {"top", "site"}},
	} {
		if s := p.Match("one.test", path).Settings; !slices.Equal(s.BypassCookies, want[0]) || !slices.Equal(s.IgnoreCookies, want[1]) {
			t.Errorf("%s: bypasses %q and ignores %q, want %q", path, s.BypassCookies, s.IgnoreCookies, want)
		}
	}
}

func TestARouteCanSetItsOwnSharingRules(t *testing.T) {
	p := planOf(t, "strict-rfc: true\nroutes: [{paths: /a, trust-public: false, negative-ttl: 1m, credential-headers: X-Member}]")
	top, route := p.Match("h", "/").Settings, p.Match("h", "/a").Settings
	if !top.Rules.TrustPublic || top.Rules.NegativeTTL.String() != "10s" || slices.Contains(top.CredentialHeaders, "X-Member") {
		t.Errorf("the top level has %+v", top)
	}
	if route.Rules.TrustPublic || route.Rules.NegativeTTL.String() != "1m0s" || !slices.Equal(route.CredentialHeaders, with(builtin.CredentialHeaders, "X-Member")) {
		t.Errorf("the route has %+v", route)
	}
}
