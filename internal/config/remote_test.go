package config

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"
)

func TestRemote(t *testing.T) {
	writeFiles(t)
	for line, want := range map[string]string{
		"":                                    "http://127.0.0.1:8081  0s <nil>",
		"COLDFRAME_ADMIN=:1":                  "http://127.0.0.1:1 ",
		"COLDFRAME_ADMIN=0.0.0.0:1":           "http://127.0.0.1:1 ",
		"COLDFRAME_ADMIN=a:1 --admin [::1]:2": "http://[::1]:2 ",
		"--admin https://a/":                  "https://a ",
		"--admin http://a/v1":                 "with no path",
		"--admin a":                           "host:port",
		"COLDFRAME_GRACE=1h":                  " 0s <nil>",
		"--grace 1d":                          " 24h0m0s <nil>",
		"COLDFRAME_ADMIN_TOKEN=a":             " a 0s",
		"COLDFRAME_ADMIN_TOKEN=a COLDFRAME_PURGE_TOKEN=p":  " p 0s",
		"COLDFRAME_PURGE_TOKEN_FILE=short":                 " c2VjcmV0 0s",
		"COLDFRAME_PURGE_TOKEN=p --admin-token-file short": " c2VjcmV0 0s",
		"COLDFRAME_ADMIN_TOKEN=a --purge-token-file empty": "is empty",
	} {
		env, args := splitLine(line)
		set := pflag.NewFlagSet("purge", pflag.ContinueOnError)
		var grace time.Duration
		DeclareDuration(set, &grace, "grace", "")
		r := DeclareRemote(set)
		err := set.Parse(args)
		if err == nil {
			err = r.Load(env)
		}
		if got := fmt.Sprintf("%s %s %v %v", r.URL, r.Token, grace, err); !strings.Contains(got, want) {
			t.Errorf("%s: %q, want %q", line, got, want)
		}
	}
}
