package builtin

import (
	_ "embed"
	"strings"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/http/origin"
	"github.com/coldframe-cache/coldframe/internal/object"
)

//go:embed errorpage.html
var defaultErrorPage []byte

// maxCause bounds what the error page repeats of an origin's reason phrase.
const maxCause = 200

// ErrorPage implements policy.ErrorPager.
func (p *Policy) ErrorPage(req *object.Request, kind origin.Kind) *object.Response {
	return p.match(req).errorPage(req, kind)
}

func (r *rule) errorPage(req *object.Request, kind origin.Kind) *object.Response {
	page, mediaType := r.Settings.ErrorPage, r.Settings.ErrorPageType
	if page == nil {
		page, mediaType = defaultErrorPage, "text/html; charset=utf-8"
	}
	cause := strings.ToValidUTF8(string(kind[:min(len(kind), maxCause)]), "")
	header := object.Field("Content-Type", mediaType) + object.DateField(time.Now()) +
		"Cache-Control: no-store\r\nRetry-After: 5\r\n" + object.Field(object.CauseField, cause)
	resp := &object.Response{Copy: &object.Copy{
		Head:   object.Head{Status: 503, Reason: "Service Unavailable", Header: header},
		Body:   object.BodyOf(page),
		Length: int64(len(page)),
	}}
	if resp.Copy.SetCause(cause); kind == origin.OutOfMemory {
		resp.Copy.SetShed()
	}
	makeFailure(resp, req, object.Now())
	return resp
}

// makeFailure makes the response a failure: it answers the whole queue, and the requests
// of the next second too, unless something of this one request's may have caused it.
func makeFailure(resp *object.Response, req *object.Request, now object.Instant) {
	resp.Copy.Kind = object.Failure
	resp.Copy.Life = object.Lifetime{Born: now, TTL: object.MicroTTL}
	resp.Share = req.Credentials == object.Anonymous
	resp.Store = resp.Share && !req.Pass
	if !req.Pass && freshness.Outsized(req.Header) {
		// Any client can cause this one, so it says nothing about the origin.
		resp.Share, resp.Store, resp.Refusal = false, false, object.RequestSpecific
	}
}
