package freshness

import (
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestChangedTargets(t *testing.T) {
	for _, tt := range []struct {
		method         string
		status         int
		response, want string
	}{
		{"POST", 303, "Location: /a?b=%2f#part", "/a?b=%2f"},
		{"PUT", 201, "Location: 7|Content-Location: ../all", "/shop/items/7 /shop/all"},
		{"POST", 302, "Location: ?page=2", "/shop/items/new?page=2"},
		{"POST", 302, "Location: /é", "/%C3%A9"},
		{"POST", 302, "Location: http://SITE.test:80", "/"},
		{"POST", 302, "Location: https://site.test:443/a", "/a"},
		{"POST", 302, "Location: //site.test/a", "/a"},
		{"POST", 302, "Location: https://public.test/a", "/a"},
		{"POST", 302, "Location: http://site.test:8080/a", ""},
		{"POST", 302, "Location: //other.test/a|Content-Location: http://site.test@other.test/a", ""},
		{"POST", 302, "Location: ftp://site.test/a|Content-Location: http://[", ""},
		{"POST", 200, "", ""},
		{"POST", 404, "Content-Location: /a", ""},
		{"QUERY", 303, "Location: /a", ""},
	} {
		req := &object.Request{
			Method: tt.method, Host: "site.test", Target: "/shop/items/new?draft", Header: header("X-Forwarded-Host: public.test"),
			Caching: object.Caching{Scope: "http"},
		}
		if got := strings.Join(ChangedTargets(req, &object.Head{Status: tt.status, Header: header(tt.response)}), " "); got != tt.want {
			t.Errorf("%s, %d, %s: got %q, want %q", tt.method, tt.status, tt.response, got, tt.want)
		}
	}
}
