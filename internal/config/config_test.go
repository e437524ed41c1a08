package config

import (
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"
)

const secret = "+/+/c2VjcmV0c2VjcmV0c2VjcmV0c2VjcmV0c2VjcmU="

// splitLine reads a command line as a shell would: variables, and then flags.
func splitLine(line string) (environment, []string) {
	env, args := map[string]string{}, strings.Fields(line)
	for len(args) > 0 && strings.HasPrefix(args[0], "COLDFRAME_") {
		name, value, _ := strings.Cut(args[0], "=")
		env[name], args = value, args[1:]
	}
	return variables(env), args
}

func variables(env map[string]string) environment {
	return func(name string) (string, bool) {
		value, found := env[name]
		return value, found
	}
}

func load(line string) (*Config, error) {
	env, args := splitLine("COLDFRAME_ORIGIN=http://origin " + line)
	return ParseWith(env, args...)
}

func writeFiles(t *testing.T) {
	t.Chdir(t.TempDir())
	for name, content := range map[string]string{
		"secret": "\ufeff" + secret + "\r\n", "empty": "\n", "short": "c2VjcmV0", "page.json": "{}", "huge": strings.Repeat("x", maxErrorPage+1),
		"utf16": "\xff\xfet\x00\r\x00\n\x00", "two": "c2VjcmV0\nc2VjcmV0\n",
	} {
		if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

func TestSettings(t *testing.T) {
	writeFiles(t)
	for line, want := range map[string]string{
		"": "Cluster.Role=both Listen=:8080 Admin=127.0.0.1:8081 Cluster.Gossip=127.0.0.1:7946 Cluster.RPC=127.0.0.1:7947 " +
			"Origin.ConnectTimeout=3s Origin.FirstByteTimeout=1m0s Origin.BetweenBytesTimeout=1m0s Origin.MaxConnections=1024 " +
			"Origin.ProbePath= Origin.ProbeInterval=5s Memory=268435456 MaxObjectSize=33554432 Policy.Rules.DefaultTTL=0s " +
			"Policy.Rules.Grace=10s Policy.Rules.Keep=24h0m0s Policy.Rules.HealthyGrace=-1ns Policy.Rules.MaxRetryDelay=8s " +
			"Policy.StaleAfter=5s Policy.PassErrors=false Policy.HonorNoCache=false Policy.TrustedProxies=[] " +
			"DrainDelay=0s DrainTimeout=1m0s IdleTimeout=10m20s Policy.Rules.TrustPublic=false Policy.Rules.NegativeTTL=10s",

		"COLDFRAME_DEFAULT_TTL=1s":                         "Policy.Rules.DefaultTTL=1s",
		"COLDFRAME_DEFAULT_TTL=junk --default-ttl 2s":      "Policy.Rules.DefaultTTL=2s",
		"COLDFRAME_GRACE= COLDFRAME_BYPASS_COOKIES=":       "Policy.Rules.Grace=10s Policy.BypassCookies=[]",
		"COLDFRAME_ORIGIN= --role edge":                    "Origin.URLs=[]",
		"--admin-token-file utf16":                         "AdminToken=t",
		"COLDFRAME_PASS=junk":                              "Listen=:8080",
		"COLDFRAME_ADMIN_TOKEN=t":                          "AdminToken=t",
		"COLDFRAME_ADMIN_TOKEN=t --admin-token-file short": "AdminToken=c2VjcmV0",

		"COLDFRAME_PURGE_TOKEN=t --purge-allow ::1,10.0.0.0/8": "PurgeToken=t AdminToken= PurgeAllow=[::1/128,10.0.0.0/8]",
		"COLDFRAME_PURGE_TOKEN=t --purge-token-file short":     "PurgeToken=c2VjcmV0 PurgeAllow=[]",

		"--strict-rfc":                                            "Policy.Rules.Grace=0s Policy.PassErrors=true Policy.Rules.TrustPublic=true",
		"--strict-rfc --trust-public=false":                       "Policy.Rules.TrustPublic=false",
		"COLDFRAME_TRUST_PUBLIC=true --negative-ttl 0s":           "Policy.Rules.TrustPublic=true Policy.Rules.NegativeTTL=0s",
		"COLDFRAME_GRACE=1s --strict-rfc --origin-errors replace": "Policy.Rules.Grace=1s Policy.PassErrors=false",
		"--secret-file secret --advertise 10.0.0.1 --rpc :1":      "Cluster.Gossip=10.0.0.1:7946 Cluster.RPC=0.0.0.0:1",
		"COLDFRAME_SECRET=" + NewSecret() + " --gossip :1":        "Cluster.Gossip=0.0.0.0:1",
		"--memory 1.5G":                                 "Memory=1610612736 MaxObjectSize=201326592",
		"--memory 2MB --max-object-size 1KiB":           "Memory=2000000 MaxObjectSize=1024",
		"--keep 1d12h --healthy-grace 0s":               "Policy.Rules.Keep=36h0m0s Policy.Rules.HealthyGrace=0s",
		"--origin app,web/,http://a:443":                "Origin.URLs=[http://app,http://web,http://a:443]",
		"--origin a:1,HTTPS://b/ --origin http://[::1]": "Origin.URLs=[http://a:1,https://b,http://[::1]]",
		"--join a,b:1 --join ::1":                       "Cluster.Join=[a,b:1,::1]",
		"--trusted-proxies 10.1.2.3/8,::ffff:1.2.3.4":   "Policy.TrustedProxies=[10.0.0.0/8,1.2.3.4/32]",
		"--ignore-cookies a*":                           "Policy.IgnoreCookies=[a*]",
		"--error-page page.json":                        "Policy.ErrorPageType=application/json Policy.ErrorPage=[123,125]",
	} {
		c, err := load(line)
		if err != nil {
			t.Errorf("%s: %v", line, err)
			continue
		}
		for setting := range strings.FieldsSeq(want) {
			path, value, _ := strings.Cut(setting, "=")
			field := reflect.ValueOf(*c)
			for name := range strings.SplitSeq(path, ".") {
				field = field.FieldByName(name)
			}
			if got := strings.ReplaceAll(fmt.Sprint(field), " ", ","); got != value {
				t.Errorf("%s: %s is %s, want %s", line, path, got, value)
			}
		}
	}
}

// Each line must name the flag or variable that begins it, and the cause.
func TestBadSettingGivesOneClearLine(t *testing.T) {
	writeFiles(t)
	for line, cause := range map[string]string{
		"--colour":         "unknown flag",
		"--pass":           "unknown flag",
		"--strict-rfc=yes": "must be true or false",
		"--role proxy":     "one of [edge shield both]",
		"--name é":         "ASCII",
		"--listen 8080":    "host:port",
		"--admin :70000":   "0 to 65535",
		"--gossip :1":      "needs a secret",
		"--rpc 10.0.0.1:1": "needs a secret",
		"--rpc 127.0.0.1:1 --advertise 10.0.0.1 --secret-file secret": "cannot reach it",
		"--advertise 0.0.0.0":                               "one IP address",
		"--join a,http://b":                                 `"http://b" is not a host`,
		"--trusted-proxies 10.0.0.0/33":                     "not an IP address or a network",
		"--health-path up":                                  "begins with /",
		"--log-level loud":                                  "debug, info",
		"--origin=":                                         "needs an origin",
		"--origin a:443/":                                   "begin it with https://",
		"--origin --strict-rfc":                             "want a URL",
		"--origin 3000":                                     "want a URL",
		"--origin ftp://a":                                  "http or https",
		"--origin http://":                                  "no valid host",
		"--origin http://a:0":                               "1 to 65535",
		"--origin http://a:b":                               "not a URL",
		"--origin http://u@a":                               "user",
		"--origin http://a/app":                             "path",
		"--origin-ca-file short":                            "no PEM certificate",
		"--origin-errors hide":                              "one of [replace pass]",
		"--probe-host a/b":                                  "host name",
		"--probe-interval 0s":                               "1ms or more",
		"--max-connections 0":                               "above zero",
		"--memory 256":                                      "unit missing",
		"--memory 1XB":                                      "such as 256MiB",
		"--memory 99999999999TiB":                           "such as 256MiB",
		"--max-object-size 1GiB":                            "larger than --memory",
		"--grace 10":                                        "with its unit",
		"--keep -1s":                                        "negative",
		"--bypass-cookies a;b":                              "commas",
		"--ignore-cookies +":                                "no name after it",
		"--credential-headers cookie":                       "bypass-cookies",
		"--credential-headers X-Key:1":                      "not a field's name",
		"--bypass-cookies --strict-rfc":                     "no name after it",
		"--credential-headers -X-Other":                     "not in the list",
		"--error-page missing":                              "open missing",
		"--error-page huge":                                 "1024 KiB",
		"--admin-token-file empty":                          "is empty",
		"--purge-token-file two":                            "more than one line",
		"--purge-token-file empty":                          "is empty",
		"--purge-allow localhost":                           "not an IP address or a network",
		"--secret-file short":                               "has 6 bytes",
		"--secret-file page.json":                           "not base64",
		"COLDFRAME_SECRET=c2VjcmV0":                         "has 6 bytes",
		"COLDFRAME_SECRET=" + secret + ",c2VjcmV0":          "secret 2 in",
		"COLDFRAME_SECRET=,":                                "has 0 secrets",
		"COLDFRAME_SECRET=" + strings.Repeat(secret+",", 9): "1 to 8",
		"COLDFRAME_KEEP=long":                               "with its unit",
		"COLDFRAME_STRICT_RFC=yes":                          "true or false",
	} {
		_, err := load(line)
		got, name := fmt.Sprint(err), strings.FieldsFunc(line, func(r rune) bool { return r == ' ' || r == '=' })[0]
		if !strings.Contains(got, name) || !strings.Contains(got, cause) || strings.Contains(got, "\n") || strings.Contains(got, "c2VjcmV0") {
			t.Errorf("%s: %s; want one line with %s and %q, and no secret", line, got, name, cause)
		}
	}
}

func TestParseRefusesAStrayArgument(t *testing.T) {
	if _, err := Parse("--origin", "http://a", "http://b"); fmt.Sprint(err) != `"http://b" is not a flag` {
		t.Error(err)
	}
}
