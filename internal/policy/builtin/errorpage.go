package builtin

import (
	_ "embed"
	"strings"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/object"
)

//go:embed errorpage.html
var errorPage []byte

// maxCause bounds what the error page repeats of an origin's reason phrase.
const maxCause = 200

// ErrorPage implements policy.ErrorPager.
func (p *Builtin) ErrorPage(req *object.Request, cause string) *object.Response {
	cause = strings.ToValidUTF8(cause[:min(len(cause), maxCause)], "")
	header := object.Field("Content-Type", p.settings.ErrorPageType) + object.DateField(time.Now()) +
		"Cache-Control: no-store\r\nRetry-After: 5\r\n" + object.Field("X-Debug-Original-Error", cause)
	resp := &object.Response{Copy: &object.Copy{
		Head:   object.Head{Status: 503, Reason: "Service Unavailable", Header: header},
		Body:   object.BodyOf(p.settings.ErrorPage),
		Length: int64(len(p.settings.ErrorPage)),
	}}
	hold(resp, req, object.Now())
	return resp
}

// hold makes the response a failure: it answers the whole queue, and the requests
// of the next second too, unless something of this one request's may have caused it.
func hold(resp *object.Response, req *object.Request, now object.Instant) {
	resp.Copy.Kind = object.Failure
	resp.Copy.Life = object.Lifetime{Born: now, TTL: object.MicroTTL}
	resp.Share = req.Credentials == object.Anonymous
	resp.Store = resp.Share && !req.Pass
	if !req.Pass && freshness.Outsized(req.Header) {
		// Any client can cause this one, so it is no news of the origin.
		resp.Share, resp.Store, resp.Refusal = false, false, object.RequestSpecific
	}
}
