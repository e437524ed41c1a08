package builtin

import (
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy"
)

// A shared copy comes only from an anonymous GET, so the cache holds nothing that anybody could
// not fetch. This file has the policy's part in making that GET for a request with credentials.

// Anonymize implements policy.Backend.
func (p *Policy) Anonymize(req *object.Request, vary string) *object.Request {
	r, anonymous := p.match(req), req.Whole()
	anonymous.AcceptEncoding, anonymous.Digest = "", nil
	if anonymous.Anonymized = req.Restricted(); !anonymous.Anonymized {
		return anonymous // a HEAD, whose GET needs no change
	}
	// Only known fields are kept. An unknown one could be a credential that no list names.
	var varies object.Names
	for name := range strings.SplitSeq(vary, ",") {
		varies.Add(object.Folded(name))
	}
	var kept []byte
	for h := anonymous.Header; h != ""; {
		name, value, line, rest := h.Next()
		switch h = rest; {
		case alikeAny(name, r.KeyHeaders):
			kept = append(kept, line...)
		case object.Is(name, "Cookie"):
			kept = r.appendKeyCookies(kept, value)
		case r.identifying.has(name):
		case saysNothingOfUser(name), varies.Has(object.Folded(name)):
			kept = append(kept, line...)
		}
	}
	anonymous.Header, anonymous.Credentials = object.Header(object.Borrow(kept)), object.Anonymous
	return anonymous
}

// saysNothingOfUser reports whether a request field is about the browser, or the way that the request has come.
// Origin is among them because many servers name it in Vary only when the request has it.
func saysNothingOfUser(name string) bool {
	return object.HasPrefix(name, "Accept") || steers(name) ||
		object.IsAny(name, "User-Agent", "Origin", "X-Forwarded-For", "X-Forwarded-Proto", "Forwarded", "Via", "CDN-Loop")
}

// appendKeyCookies appends a Cookie line with those of the cookies that are part of the key, if there are any.
func (r *rule) appendKeyCookies(w []byte, cookies string) []byte {
	var kept []string
	for cookie := range strings.SplitSeq(cookies, ";") {
		if r.inKey(cookie) {
			kept = append(kept, object.Trim(cookie))
		}
	}
	if kept == nil {
		return w
	}
	return append(w, object.Field("Cookie", strings.Join(kept, "; "))...)
}

// seemsPublic reports whether the request could be served a copy, if an anonymous GET got a head like its own.
func (r *rule) seemsPublic(f *policy.Fetch, head object.Head) bool {
	if head.Status == 206 || head.Status == 304 {
		head.Status = 200
	}
	anonymous := object.Request{Method: "GET", Target: f.Request.Target}
	v := r.Settings.Rules.Judge(&anonymous, &head, f.Timing)
	return v.Share && (&object.Copy{Head: head, Audience: v.Audience}).Admits(f.Request)
}

// dropCookies takes Set-Cookie out of the origin's response where that is all that keeps it from being
// a copy for visitors with cookies, and returns those fields.
//
// PHP and Rails start a session for each request that has none, so every anonymous fetch gets a cookie, even for
// a page that the origin calls public. The page could still depend on that session, as a form's token does.
// So another session must have got the same body.
func (r *rule) dropCookies(f *policy.Fetch) object.Header {
	if f.SameBody == nil {
		return ""
	}
	head := f.Response.Head
	var cookies object.Header
	if cookies, head.Header = head.Header.Split(isSetCookie); cookies == "" {
		return ""
	}
	if v := r.Settings.Rules.Judge(f.Request, &head, f.Timing); v.Audience == object.Anonymous || !f.SameBody() {
		return ""
	}
	f.Response.Head = head
	return cookies
}

func isSetCookie(name string) bool { return object.Is(name, "Set-Cookie") }
