package flight

import (
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// maxEvidence bounds what any client can add to a marker.
const maxEvidence = 120

// evidence returns what an operator needs to know of a marker beyond
// the refusal: the names of the cookies that are to blame, and never their values.
func evidence(req *object.Request, resp *object.Response, why object.Refusal) string {
	var names []string
	add := func(cookie string) {
		if name, _, named := strings.Cut(cookie, "="); named && len(names) < maxEvidence/2 {
			names = append(names, object.Trim(name))
		}
	}
	switch why {
	case object.SetCookie:
		for cookie := range resp.Copy.Header.Values("Set-Cookie") {
			cookie, _, _ = strings.Cut(cookie, ";")
			add(cookie)
		}
	case object.HasCredentials:
		if req.Header.Has("Authorization") {
			names = append(names, "Authorization")
		} else if req.Credentials == object.Authorized {
			names = append(names, "one of --credential-headers")
		}
		for cookies := range req.Header.Values("Cookie") {
			for cookie := range strings.SplitSeq(cookies, ";") {
				add(cookie)
			}
		}
	default:
	}
	list := strings.Join(names, ", ")
	return list[:min(len(list), maxEvidence)]
}
