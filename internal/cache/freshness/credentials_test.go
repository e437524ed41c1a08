package freshness

import (
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestAnAnswerToCredentialsIsKeptForItsCookieAtMost(t *testing.T) {
	const public = cc + "public, s-maxage=60"
	for _, tt := range []struct {
		request, response string
		kept              bool
	}{
		{"Cookie: a=1", public, false},
		{"Cookie: a=1", public + "|Content-Type: image/png", false},
		{"Cookie: a=1", cdn + "max-age=60", false},
		{"Authorization: x", public, false},
		{"Authorization: x", public + "|Vary: Authorization", false},
		{"Authorization: x|Cookie: a=1", public + "|Vary: Cookie", false},
		{"Cookie: a=1", "Vary: Cookie|Last-Modified: " + date(-day), false},
		{"Cookie: a=1", public + "|Vary: Cookie", true},
	} {
		v := judge(defaults, tt.request, 200, tt.response)
		if v.Share != tt.kept || v.Store != tt.kept || tt.kept && v.Audience != object.Cookies {
			t.Errorf("%s, %s: %+v", tt.request, tt.response, v)
		}
	}
}

func TestACopyForOneCookieIsInACodingThatItsVariantTakes(t *testing.T) {
	req := &object.Request{
		Method: "GET", Header: header("Cookie: a=1|Accept-Encoding: gzip"),
		Caching: object.Caching{Credentials: object.Cookies, AcceptEncoding: header("Accept-Encoding: gzip, zstd")},
	}
	for coding, want := range map[string]bool{"gzip": true, "zstd": false} {
		head := &object.Head{Status: 200, Header: header(cc + "max-age=60|Vary: Cookie|Content-Encoding: " + coding)}
		if got := defaults.Judge(req, head, Timing{}).Store; got != want {
			t.Errorf("%s: stored is %v", coding, got)
		}
	}
}

func TestAudience(t *testing.T) {
	const fresh = cc + "max-age=60"
	for _, tt := range []struct {
		status   int
		response string
		want     object.Credentials
	}{
		{200, fresh + ", public", object.Authorized},
		{200, cc + "s-maxage=60", object.Authorized},
		{200, cdn + "max-age=60", object.Authorized},
		{200, sc + "max-age=60", object.Authorized},
		{301, fresh + ", public", object.Authorized},
		{308, fresh + ", public", object.Authorized},
		{302, fresh + ", public", object.Anonymous},
		{403, fresh + ", public", object.Anonymous},
		{404, fresh + ", public|Content-Type: image/png", object.Anonymous},
		{200, cc + "public, no-cache|ETag: x", object.Anonymous},

		{200, fresh + "|Content-Type: Text/CSS; charset=utf-8", object.Cookies},
		{200, fresh + "|Content-Type: font/woff2", object.Cookies},
		{200, fresh + "|Content-Type: video/mp4|Content-Disposition: inline; filename=a.mp4", object.Cookies},
		{200, fresh + "|Content-Type: application/zip", object.Cookies},
		{200, fresh + "|Content-Type: application/zip|Content-Disposition: attachment", object.Anonymous},
		{301, fresh + "|Content-Type: image/png", object.Anonymous},
		{200, fresh + "|Content-Type: image/png|Content-Type: text/html", object.Anonymous},
		{200, fresh + "|Content-Type: text/html", object.Anonymous},
		{200, fresh + "|Content-Type: text/csv", object.Anonymous},
		{200, fresh + "|Content-Type: application/pdf", object.Anonymous},
		{200, fresh, object.Anonymous},
	} {
		if got := judge(defaults, "", tt.status, tt.response).Audience; got != tt.want {
			t.Errorf("%d %s: %d, want %d", tt.status, tt.response, got, tt.want)
		}
	}
}
