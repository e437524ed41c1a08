package builtin

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/http/origin"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy"
)

type fakeOrigin struct {
	sick bool
	got  *object.Request
}

func (o *fakeOrigin) Sick() bool { return o.sick }

func (o *fakeOrigin) Do(_ context.Context, req *object.Request) (*origin.Response, error) {
	o.got = req
	return &origin.Response{}, nil
}

type oneCopy struct{ policy.Copies }

func (oneCopy) Usable(*object.Request, object.Instant) *object.Copy { return new(object.Copy) }

func fetched(req *object.Request, status int, lines string) *policy.Fetch {
	return &policy.Fetch{
		Request: req, Timing: freshness.Timing{Wall: time.Date(2026, 3, 10, 12, 0, 0, 0, time.UTC)},
		Response: &origin.Response{Head: object.Head{Status: status, Reason: "Why", Header: header(lines)}, Body: object.BodyOf([]byte("origin's"))},
	}
}

func respond(p *Policy, f *policy.Fetch) *object.Response {
	f.State = p.match(f.Request) // as Prepare leaves it
	return p.Response(f)
}

func TestOriginErrors(t *testing.T) {
	const maintenance = "Retry-After: 60"
	for _, tt := range []struct {
		when         string
		status       int
		header, want string
	}{
		{"", 500, "Cache-Control: max-age=60", "error page, held"},
		{"", 503, "", "error page, held"},
		{"HEAD", 500, "", "error page, held"},
		{"credentials", 500, "", "error page"},
		{"bypass", 500, "", "error page"},
		{"POST bypass", 500, "", "origin's"},
		{"", 429, "", "origin's"},
		{"covered", 429, "", "error page, held"},
		{"covered", 404, "", "origin's"},
		{"", 503, maintenance, "origin's, held"},
		{"", 503, maintenance + "|Set-Cookie: a=1", "origin's"},
		{"", 503, maintenance + "|Cache-Control: private", "origin's"},
		{"credentials", 503, maintenance, "origin's"},
		{"covered", 503, maintenance, "error page, held"},
		{"pass-errors", 500, "", "origin's"},
		{"pass-errors", 500, "Cache-Control: max-age=60", "origin's, stored"},
		{"pass-errors covered", 500, "Cache-Control: max-age=60", "error page, held"},
	} {
		is := func(word string) bool { return strings.Contains(tt.when, word) }
		settings := defaults
		settings.ErrorPage, settings.PassErrors = []byte("error page"), is("pass-errors")
		req := &object.Request{Method: "GET", Caching: object.Caching{Pass: is("bypass")}}
		if is("credentials") {
			req.Credentials = object.Cookies
		}
		if is("HEAD") || is("POST") {
			req.Method = tt.when[:4]
		}
		f := fetched(req, tt.status, tt.header)
		if is("covered") {
			f.Copies = oneCopy{}
		}
		resp := respond(newPolicy(settings, nil, quiet), f)

		got := string(resp.Copy.Body.Bytes())
		switch life := resp.Copy.Life; {
		case resp.Store && resp.Failed() && life == (object.Lifetime{Born: life.Born, TTL: time.Second}):
			got += ", held"
		case resp.Store:
			got += ", stored"
		case resp.Share && got == "origin's":
			got += ", shared"
		}
		if got != tt.want {
			t.Errorf("%s: %d %s: %s, want %s", tt.when, tt.status, tt.header, got, tt.want)
		}
	}
}

func TestErrorPage(t *testing.T) {
	p := newPolicy(defaults, nil, quiet)
	c := respond(p, fetched(get(stranger, ""), 502, "Set-Cookie: a=1")).Copy
	want := header("Content-Type: text/html; charset=utf-8|Cache-Control: no-store|Retry-After: 5|X-Debug-Original-Error: 502 Why")
	if c.Status != 503 || c.Header.Without("Date") != want || string(c.Body.Bytes()) != string(defaultErrorPage) || c.Length != int64(len(defaultErrorPage)) {
		t.Errorf("%+v", c.Head)
	}
	long := p.ErrorPage(get(stranger, ""), origin.Kind("x"+strings.Repeat("é", maxCause))).Copy.Header.Get("X-Debug-Original-Error")
	if long != "x"+strings.Repeat("é", maxCause/2-1) {
		t.Errorf("a long cause became %q", long)
	}
}

func TestWhereEachFieldGoes(t *testing.T) {
	const control = `Cache-Control: max-age=60, private="Mine"|CDN-Cache-Control: Broken`
	const date = "|Date: Tue, 10 Mar 2026 12:00:00 GMT" // deliberate: RFC 9110 has a cache add one
	sent := control + "|Mine: 1|Age: 5|Surrogate-Key: a|xkey: b|X-Resp-Is-Stale: true"
	for pass, want := range map[bool]struct{ header, personal string }{
		false: {control + date, "Mine: 1"},
		true:  {control + "|Mine: 1|Age: 5" + date, ""},
	} {
		resp := respond(newPolicy(defaults, nil, quiet), fetched(&object.Request{Method: "GET", Caching: object.Caching{Pass: pass}}, 200, sent))
		c := resp.Copy
		if c.Header != header(want.header) || resp.Personal != header(want.personal) || c.Hidden != header("Surrogate-Key: a|xkey: b") ||
			!resp.Stale || resp.Share == pass || resp.Store == pass {
			t.Errorf("pass %v: %+v, %+v", pass, resp, c)
		}
	}
}

func TestClientsNoCache(t *testing.T) {
	for _, tt := range []struct {
		honor, sick bool
		failures    uint8
		request     string
		want        freshness.Decision
	}{
		{false, false, 0, "no-cache", freshness.Serve},
		{true, false, 0, "no-cache", freshness.FetchOrStale},
		{true, false, 0, "max-age=5", freshness.FetchOrStale},
		{true, false, 0, "max-age=20", freshness.Serve},
		{true, true, 0, "no-cache", freshness.Serve},
		{true, false, 1, "no-cache", freshness.Serve},
	} {
		settings := defaults
		settings.HonorNoCache = tt.honor
		c := &object.Copy{Life: object.Lifetime{TTL: time.Minute}, Failures: tt.failures}
		p := newPolicy(settings, &fakeOrigin{sick: tt.sick}, quiet)
		if got := p.Decide(get(stranger, "Cache-Control: "+tt.request), c, object.Instant(10*time.Second)); got != tt.want {
			t.Errorf("%+v: decision %d", tt, got)
		}
	}
}

func TestShieldKnowsItsOwnFetch(t *testing.T) {
	o := &fakeOrigin{}
	p := newPolicy(defaults, o, quiet)
	req := receive(t, p, get(stranger, ""))
	f := &policy.Fetch{Request: req}
	p.Prepare(f)
	if _, err := p.Send(t.Context(), f); err != nil || p.Screen(t.Context(), req) != nil {
		t.Fatal("the first round was stopped", err)
	}
	if resp := p.Screen(t.Context(), o.got); resp == nil || resp.Copy.Status != 508 || resp.Share || resp.Store {
		t.Errorf("the second round got %+v", resp)
	}
}
