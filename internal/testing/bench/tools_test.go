package main

import "testing"

func TestParseVersion(t *testing.T) {
	for output, want := range map[string]string{
		"varnishd (varnish-7.1.1 revision 7cee1c581bead20e)":                   "7.1.1",
		"nginx version: nginx/1.22.1":                                          "1.22.1",
		"HAProxy version 2.6.12-1+deb12u4 - https://haproxy.org/\nLinux 6.1.0": "2.6.12",
		"wrk debian/4.1.0-3+b2 [epoll] Copyright (C) 2012 Will Glozer":         "4.1.0",
		"wrk a211dd5 [epoll] Copyright (C) 2012 Will Glozer":                   "(unknown version)",
	} {
		if got := parseVersion(output); got != want {
			t.Errorf("%q: got %q, want %q", output, got, want)
		}
	}
}

func TestMissingProgramNamesItsPackage(t *testing.T) {
	_, err := (&program{name: "no-such-cache", debianPackage: "some-cache"}).find()
	wantError(t, err, "install the Debian package some-cache")
}
