package config

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/cluster"
)

func TestRereadNamesWhatNeedsARestart(t *testing.T) {
	old, err := loadText(t, "origin: a:1", nil)
	if err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(old.File, []byte("origin: b:1\nmemory: 1g\nlisten: :1\nstrict-rfc: true"), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := old.Reread(nil); !strings.Contains(fmt.Sprint(err), ": listen and memory cannot change") {
		t.Error(err)
	}
}

func TestRereadKeepsTheCommandLine(t *testing.T) {
	file := filepath.Join(t.TempDir(), "site.yaml")
	write := func(text string) {
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	write("keep: 1h")
	old, err := Parse("--config", file, "--origin", "a:1,b:2", "--origin", "c:3", "--grace", "7s", "--honor-no-cache", "--ignore-cookies=")
	if err != nil {
		t.Fatal(err)
	}
	write("keep: 2h\ngrace: 1s")
	c, err := old.Reread(nil)
	if err != nil {
		t.Fatal(err)
	}
	if p := c.Policy; len(c.Origin.URLs) != 3 || p.Rules.Grace.Seconds() != 7 || p.Rules.Keep.Hours() != 2 || !p.HonorNoCache || len(p.IgnoreCookies) != 0 {
		t.Errorf("origins %v, policy %+v", c.Origin.URLs, p)
	}
}

func TestDigests(t *testing.T) {
	digestsOf := func(files map[string]string, args ...string) cluster.Digests {
		t.Chdir(t.TempDir())
		for name, text := range files {
			if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		c, err := Parse(append(args, "--role", "edge")...)
		if err != nil {
			t.Fatal(err)
		}
		return c.Digests()
	}
	vcl := func(part string, args ...string) cluster.Digests {
		return digestsOf(map[string]string{"a.vcl": `vcl 4.1; backend default none; include "./b.vcl";`, "b.vcl": part}, append(args, "--vcl", "a.vcl")...)
	}
	yaml := func(timeout string, args ...string) cluster.Digests {
		return digestsOf(map[string]string{"a.yaml": "routes:\n- paths: [/a]\n  first-byte-timeout: " + timeout}, append(args, "--config", "a.yaml")...)
	}
	if a := vcl(""); a != vcl("", "--memory", "1GiB") || a.Program == 0 || a.Program == vcl("sub vcl_recv {}").Program {
		t.Error("a program is its text with the includes, wherever the files are")
	}
	if a, b := vcl(""), vcl("", "--default-ttl", "1h"); a.Policy == b.Policy || a.Program != b.Program {
		t.Error("a default ttl is policy, and no part of the program")
	}
	if a := yaml("1s"); a != yaml("1s", "--origin", "a:1", "--probe", "/up", "--trusted-proxies", "10.0.0.0/8") || a == yaml("2s") {
		t.Error("a route's own timeout is policy, and what only one tier needs is not")
	}
	if yaml("1s") != yaml("1000ms", "--first-byte-timeout", "1s") {
		t.Error("a route's own timeout counts the same where a flag happens to say it too")
	}
	site := func(origin string, args ...string) cluster.Digests {
		return digestsOf(map[string]string{"a.yaml": "sites: {a: {hosts: a, origin: " + origin + "}}"}, append(args, "--config", "a.yaml")...)
	}
	if a := site("[a, b]"); a != site("[a, b]", "--origin", "a,b") || a == site("[a, c]") {
		t.Error("a site's own origins are policy, whatever the top level's are")
	}
}
