package freshness

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

const (
	sec = time.Second
	day = 24 * time.Hour
	cc  = "Cache-Control: "
	cdn = "CDN-Cache-Control: "
	sc  = "Surrogate-Control: "
)

var (
	wall     = time.Date(2026, 3, 10, 12, 0, 0, 0, time.UTC)
	defaults = Rules{Grace: 10 * sec, Keep: day, NegativeTTL: 10 * sec, HealthyGrace: -1, MaxRetryDelay: 8 * sec}
)

// header makes a header of lines with bars between them.
func header(lines string) object.Header {
	if lines == "" {
		return ""
	}
	return object.Header(strings.ReplaceAll(lines, "|", "\r\n") + "\r\n")
}

func date(offset time.Duration) string { return wall.Add(offset).Format(http.TimeFormat) }

// judge judges a response that took no time to come, at instant 0.
func judge(r Rules, request string, status int, response string) Verdict {
	req := &object.Request{Method: "GET", Header: header(request)}
	if req.Header.Has("Authorization") {
		req.Credentials = object.Authorized
	} else if request != "" {
		req.Credentials = object.Cookies
	}
	return r.Judge(req, &object.Head{Status: status, Header: header(response)}, Timing{Wall: wall})
}

func TestTTL(t *testing.T) {
	expires := "Date: " + date(0) + "|Expires: " + date(50*sec)
	for response, want := range map[string]time.Duration{
		cdn + "max-age=10|" + sc + "max-age=20|" + cc + "s-maxage=30, max-age=40|" + expires: 10 * sec,
		sc + "max-age=20|" + cc + "s-maxage=30, max-age=40|" + expires:                       20 * sec,
		cc + "max-age=40, s-maxage=30|" + expires:                                            30 * sec,
		cc + "max-age=40|" + expires:                                                         40 * sec,
		expires:                                                                              50 * sec,

		"Date: " + date(-day) + "|Expires: " + date(50*sec-day): 50 * sec, // by the origin's clock
		"Date: soon|Expires: " + date(50*sec):                   50 * sec,
		"Expires: 0|Last-Modified: " + date(-day):               0,
		expires + "|Expires: " + date(day):                      0,
		"Last-Modified: " + date(-100*sec):                      10 * sec,
		"Last-Modified: " + date(-day):                          time.Hour,
		"Last-Modified: " + date(day):                           0,

		cc + `MAX-AGE="007"`:                           7 * sec,
		cc + "max-age=60|" + cc + "max-age=5":          5 * sec,
		cc + `x="max-age=60", max-age=5`:               5 * sec,
		cc + "max-age=-5|" + expires:                   0,
		cc + "max-age=5.5":                             0,
		cc + "max-age=99999999999999999999999":         object.MaxSpan,
		cdn + `max-age="10"|` + cc + "max-age=40":      40 * sec,
		cdn + "max-age=10, &|" + cc + "max-age=40":     40 * sec,
		cdn + "public|" + cc + "max-age=40|" + expires: 0, // a valid targeted field replaces both
		sc + "max-age=20;other|" + cc + "max-age=40":   40 * sec,
		sc + "max-age=20+600;coldframe":                20 * sec,
	} {
		if got := judge(defaults, "", 200, response).Life.TTL; got != want {
			t.Errorf("%s: ttl %v, want %v", response, got, want)
		}
	}
	if got := judge(Rules{DefaultTTL: 3 * sec}, "", 200, "Last-Modified: "+date(-day)).Life.TTL; got != 3*sec {
		t.Errorf("ttl %v, want the default before the guess", got)
	}
}

func TestSpans(t *testing.T) {
	for _, tt := range []struct {
		directives             string
		strict                 bool
		grace, keep, validator time.Duration
	}{
		{"max-age=60", false, 10 * sec, day, 0},
		{"max-age=60, stale-while-revalidate=30", false, 30 * sec, day, 0},
		{"max-age=60, stale-if-error=100", false, 10 * sec, 90 * sec, 0},
		{"max-age=60, stale-while-revalidate=30, stale-if-error=20", false, 30 * sec, 0, 0},
		{"max-age=60, must-revalidate", false, 0, 0, day + 10*sec},
		{"max-age=60, proxy-revalidate", false, 0, 0, day + 10*sec},
		{"max-age=60, must-revalidate, stale-while-revalidate=10", false, 10 * sec, 0, day},
		{"max-age=60, must-revalidate, stale-if-error=10", false, 0, 10 * sec, day},
		{"s-maxage=60", false, 10 * sec, day, 0},
		{"s-maxage=60", true, 0, 0, day + 10*sec},
	} {
		r := defaults
		r.Strict = tt.strict
		want := object.Lifetime{TTL: 60 * sec, Grace: tt.grace, Keep: tt.keep, Validator: tt.validator}
		if got := judge(r, "", 200, cc+tt.directives).Life; got != want {
			t.Errorf("%s, strict %v: %+v, want %+v", tt.directives, tt.strict, got, want)
		}
	}
}

func TestAgeOnArrival(t *testing.T) {
	at := Timing{Sent: object.Instant(99 * sec), Received: object.Instant(100 * sec), Wall: wall}
	for _, tt := range []struct {
		field  string
		strict bool
		want   time.Duration
	}{
		{"Age: 30", false, 31 * sec}, // it aged on its way
		{"Age: 30, 5|Age: 7", false, 31 * sec},
		{"Age: 0", false, 0},
		{"Age: -30", false, 0},
		{"Age: old", false, 0},
		{"Age: 99999999999999999999", false, object.MaxSpan},
		{"Date: " + date(-60*sec), false, 0},       // deliberate: a slow clock must not turn the cache off
		{"Date: " + date(-60*sec), true, 58 * sec}, // less what rounding can explain
		{"Date: " + date(60*sec), true, 0},
	} {
		r := Rules{Strict: tt.strict}
		v := r.Judge(&object.Request{Method: "GET"}, &object.Head{Status: 200, Header: header(cc + "max-age=600|" + tt.field)}, at)
		if got := v.Life.Age(at.Received); got != tt.want {
			t.Errorf("%s, strict %v: age %v, want %v", tt.field, tt.strict, got, tt.want)
		}
	}
}

func TestWhoMayShare(t *testing.T) {
	const (
		fresh  = cc + "max-age=60"
		etag   = `|ETag: "a"`
		html   = "|Content-Type: Text/HTML; charset=utf-8"
		cookie = "Cookie: id=1"
		auth   = "Authorization: Basic eDp5"
	)
	rules := defaults
	rules.DefaultTTL, rules.TrustPublic = time.Minute, true // without it, see TestAnAnswerToCredentialsIsKeptForItsCookieAtMost
	for _, tt := range []struct {
		request        string
		status         int
		response, want string
	}{
		{"", 200, "", "shared"},
		{"", 404, "", "shared"},
		{"", 302, "", "status"},
		{"", 302, fresh, "shared"},
		{"", 302, cc + "public", "shared"},
		{"", 101, fresh, "status"},
		{"", 206, fresh, "partial"},
		{"", 304, fresh, "partial"},
		{"", 200, fresh + ", public, private", "private"},
		{"", 200, fresh + "; Private", "private"},
		{"", 200, fresh + `, x=", private`, "private"},
		{"", 200, fresh + `, private=""`, "private"},
		{"", 200, fresh + `, private="Vary"`, "private"},
		{"", 200, fresh + ", no-store", "no-store"},
		{"", 200, fresh + ", no-store, must-understand", "shared"},
		{"", 299, fresh + ", no-store, must-understand", "status"},
		{"", 200, fresh + ", public|Set-Cookie: id=1", "set-cookie"},
		{"", 200, fresh + "|Vary: Accept|Vary: *", "vary-star"},
		{"", 200, fresh + "|Vary: Accept Cookie", "vary-star"},
		{"", 200, fresh + "|Content-Type: text/event-stream; charset=utf-8", "event-stream"},

		{"", 200, fresh + ", no-cache", "no-cache"},
		{"", 200, fresh + ", no-cache, stale-if-error=60" + etag, "no-cache, validator"},
		{"", 200, fresh + "|Age: 60", "no-ttl"},
		{"", 200, fresh + "|Age: 60" + etag, "no-ttl, validator"},
		{"", 200, cc + "max-age=0, stale-while-revalidate=5", "shared"},
		{"", 200, fresh + ", stale-if-error=20|Age: 80", "no-ttl"},

		{"", 200, sc + "max-age=60|" + cc + "private", "private"},
		{"", 200, sc + "max-age=60|" + cc + "no-store", "no-store"},
		{"", 200, sc + "no-store|" + fresh, "no-store"},
		{"", 200, sc + "max-age=60; no-store|" + fresh, "no-store"},
		{"", 200, sc + "no-store|" + fresh + ", must-understand", "no-store"},
		{"", 200, cdn + "max-age=60|" + cc + "no-store", "shared"}, // RFC 9213, 3.1
		{"", 200, cdn + "public|" + cc + "private", "private"},
		{"", 200, cdn + "must-understand|" + cc + "no-store", "no-store"},
		{"", 200, cdn + "private|" + fresh, "private"},
		{"", 200, cdn + "Private|" + fresh, "private"},
		{"", 200, cdn + "max-age=60; private", "private"},

		{cookie, 200, "", "credentials"},
		{cookie, 200, cc + "public", "credentials"},
		{cookie, 200, fresh + "|Content-Type: image/png", "shared"},
		{cookie, 200, fresh + html, "credentials"},
		{cookie, 200, fresh + "|Content-Type: application/ld+json", "credentials"},
		{cookie, 200, fresh + ", public" + html, "shared"},
		{cookie, 200, cc + "s-maxage=60" + html, "shared"},
		{cookie, 200, fresh + "|Vary: Cookie" + html, "shared"},
		{cookie, 200, cdn + "max-age=60" + html, "shared"},
		{cookie, 200, sc + "max-age=60" + html, "shared"},
		{cookie, 200, cc + "no-cache" + etag, "no-cache"},
		{auth, 200, fresh, "credentials"},
		{auth, 200, fresh + "|Vary: Cookie", "credentials"},
		{auth, 200, fresh + ", public", "shared"},
		{auth, 200, cc + "s-maxage=60", "shared"},
		{auth, 200, fresh + ", must-revalidate", "shared"},
		{auth, 200, fresh + ", must-revalidate" + html, "credentials"},
	} {
		v := judge(rules, tt.request, tt.status, tt.response)
		got := v.Refusal.String()
		if v.Share {
			got += "shared"
		} else if v.Store {
			got += ", validator"
		}
		if got != tt.want || v.Share && !v.Store || v.Store && v.Share != v.Life.Usable(0) {
			t.Errorf("%q, %d %s: %s (%+v), want %s", tt.request, tt.status, tt.response, got, v, tt.want)
		}
	}
}

func TestQualifiedDirectivesWithholdFields(t *testing.T) {
	for _, response := range []string{
		cc + `max-age=60, private="A, B"`,
		cc + `max-age=60, no-cache="A", private="B"`,
		cdn + `max-age=60, private="A, B"`,
		cdn + `Private="A, B"|` + cc + "max-age=60",
		sc + `max-age=60, private="A, B"`,
	} {
		v := judge(defaults, "", 200, response)
		if !v.Share || !slices.Equal(v.Personal, []string{"A", "B"}) || !Confidential(&object.Head{Header: header(response)}) {
			t.Errorf("%s: %+v, want it shared without A and B", response, v)
		}
	}
}

func TestOriginsStaleTagIsHeldForOneSecond(t *testing.T) {
	want := object.Lifetime{Born: object.Instant(-5 * sec), TTL: 6 * sec}
	if v := judge(defaults, "", 200, cc+"max-age=60, stale-if-error=60|Age: 5|X-Resp-Is-Stale: true"); !v.Share || v.Life != want {
		t.Errorf("%+v, want %+v", v, want)
	}
}
