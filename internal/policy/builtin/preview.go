package builtin

import (
	"strconv"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/http/origin"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy"
)

// Preview implements policy.Previewer. A request with a proxy's fields is taken to be from a trusted one, if any is.
func (p *Policy) Preview(req *object.Request) policy.Preview {
	r := p.match(req)
	preview := policy.Preview{Route: r.Name}
	if site := p.plan.SiteOf(req.Host); site != nil {
		preview.Site = site.Name
	}
	if forwarding, rest := req.Header.Split(isForwarding); len(r.Settings.TrustedProxies) == 0 {
		req.Header = rest // Receive would log a warning
	} else if forwarding != "" {
		req.Client = r.Settings.TrustedProxies[0].Addr()
	}

	came := req.Header
	var reply object.Reply
	defer p.End(req)
	switch {
	case !p.Receive(req, &reply):
		preview.Answer = "with " + strconv.Itoa(reply.Status) + ": " + strings.TrimSpace(string(reply.Body.Bytes()))
	case req.Pass:
		preview.Pass, preview.Advice = r.whyPass(came)
	}
	return preview
}

func (r *rule) whyPass(h object.Header) (reason, advice string) {
	if r.Pass {
		return "its route says pass", "If it should be cached, change the route in the configuration."
	}
	for cookies := range h.Values("Cookie") {
		for cookie := range strings.SplitSeq(cookies, ";") {
			if name := object.CookieName(cookie); name != "" && r.bypass.match(name) {
				return "the request has the cookie " + name, "That is right for a login. If this cookie is none, take it out with --bypass-cookies=-" + name
			}
		}
	}
	for accepted := range h.Values("Accept") {
		if strings.Contains(accepted, "text/event-stream") {
			return "the request accepts text/event-stream", ""
		}
	}
	return "its route does not store such a request", ""
}

// Obstacle implements policy.Previewer.
func (p *Policy) Obstacle(req *object.Request) string {
	switch to := p.match(req).origin; {
	case to == nil:
		return "no site is configured for the host"
	case to.Sick():
		return string(origin.Sick)
	}
	return ""
}
