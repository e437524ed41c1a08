package freshness

import (
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestWhereATTLIsGuessed(t *testing.T) {
	for _, tt := range []struct {
		target, mediaType string
		guessed           bool
	}{
		{"/report", "text/html", true},
		{"/report?", "text/html", true},
		{"/report?id=7", "text/html", false},
		{"/report.pdf?v=7", "application/pdf", false},
		{"/film.mp4?v=7", "video/mp4", false},
		{"/site.css?ver=6.4", "text/css", true},
		{"/app.js?1699", "text/javascript", true},
		{"/a.woff2?v=4", "font/woff2", true},
		{"/a.png?w=100", "image/png", true},
		{"/a.png?X-Amz-Expires=2&X-Amz-Signature=abc", "image/png", false},
		{"/a.png?Expires=1&Key-Pair-Id=K", "image/png", false},
		{"/a.png?sv=2022&se=2026&sig=abc", "image/png", false},
		{"/a.png?alt=media&token=abc", "image/png", false},
		{"/a.js?md5=abc&e=1", "text/javascript", false},
	} {
		head := &object.Head{Status: 200, Header: header("Last-Modified: " + date(-day) + "|Content-Type: " + tt.mediaType)}
		v := defaults.Judge(&object.Request{Method: "GET", Target: tt.target}, head, Timing{Wall: wall})
		if v.Guessed != tt.guessed || v.Share != tt.guessed || v.Life.Usable(0) != tt.guessed {
			t.Errorf("%s: %+v", tt.target, v)
		}
	}
}

func TestNegativeTTLCapsOnlyWhatTheOriginHasNotStated(t *testing.T) {
	week := defaults
	week.DefaultTTL = 7 * day
	for _, tt := range []struct {
		rules    Rules
		status   int
		response string
		want     time.Duration
	}{
		{week, 200, "", 7 * day},
		{week, 301, "", 7 * day},
		{week, 404, "", 10 * sec},
		{week, 501, "", 10 * sec},
		{week, 404, cc + "max-age=600", 600 * sec},
		{defaults, 410, "Last-Modified: " + date(-day), 10 * sec},
		{defaults, 404, "Last-Modified: " + date(-50*sec), 5 * sec},
	} {
		if v := judge(tt.rules, "", tt.status, tt.response); v.Life.TTL != tt.want || v.Guessed != (tt.rules.DefaultTTL == 0) {
			t.Errorf("%d %s: %+v, want a ttl of %v", tt.status, tt.response, v, tt.want)
		}
	}
}

func TestABareStaleDirectiveKeepsTheDefault(t *testing.T) {
	for _, response := range []string{
		cc + "s-maxage=60, stale-while-revalidate",
		cc + "stale-while-revalidate, stale-if-error, max-age=60",
		cdn + "max-age=60, stale-while-revalidate",
	} {
		if life := judge(defaults, "", 200, response).Life; life != (object.Lifetime{TTL: 60 * sec, Grace: 10 * sec, Keep: day}) {
			t.Errorf("%s: %+v", response, life)
		}
	}
}
