package server

import (
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestHosts(t *testing.T) {
	for host, want := range map[string]bool{
		"a": true, "a:": true, "a_b.c.:8080": true, "[::1]": true, "[::1]:80": true,
		":80": false, "a:b": false, "a:80:80": false, "::1": false, "[::1": false, "[::1]80": false, "a@b": false,
	} {
		head := "GET / HTTP/1.1\r\nHost: " + host + "\r\n\r\n"
		fast, refusal := parseFast(head, new(object.Request), new(replyMode)), parseGeneral(head, new(object.Request), new(replyMode))
		if fast != want || (refusal == nil) != want {
			t.Errorf("%s: fast %v, refusal %v", host, fast, refusal)
		}
	}
}

func TestNoUpgradeLeadsToHTTPAgain(t *testing.T) {
	for offers, want := range map[string]string{
		"websocket, SPDY/3.1": "websocket, SPDY/3.1", "H2C, websocket": "websocket",
		`a", h2c`: "", "a h2c": "", "HTTP/2.0, TLS/1.2": "",
	} {
		var req object.Request
		refusal := parseGeneral("GET / HTTP/1.1\r\nHost: a\r\nConnection: upgrade\r\nUpgrade: "+offers+"\r\n\r\n", &req, new(replyMode))
		if refusal != nil || req.Upgrade != want {
			t.Errorf("%s became %q, refusal %v", offers, req.Upgrade, refusal)
		}
	}
}
