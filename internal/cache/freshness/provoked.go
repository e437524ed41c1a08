package freshness

import (
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// Common servers refuse, or hang up on, a request head of 8 KiB or of over 100 fields.
const (
	usualHeader = 7 << 10
	usualFields = 90
)

// Outsized reports whether a request's header is large enough to be why its fetch went wrong.
func Outsized(h object.Header) bool {
	return len(h) > usualHeader || strings.Count(string(h), "\n") > usualFields
}

// provoked returns a refusal if the response is about the request's own fields.
// It then says nothing of the object, or any client could take a copy from everyone.
func provoked(req *object.Request, status int, explicitTTL bool) object.Refusal {
	// The cache has made that request up, and the origin may have missed a field that every real one has.
	if req.Anonymized && (status == 302 || status == 303 || status == 307 || status == 401 || status == 403) {
		return object.BadStatus
	}
	switch status {
	case 401, 403:
		if req.Credentials == object.Authorized || req.Header.Has("Authorization") {
			return object.HasCredentials
		}
	case 400, 406, 408, 411, 413, 415, 417:
		// A lifetime says that the URL is what is wrong, unless a server puts one on everything.
		if !explicitTTL {
			return object.RequestSpecific
		}
	case 431, 494: // the latter is nginx's
		return object.RequestSpecific
	}
	if status >= 400 && status != 404 && status != 410 && Outsized(req.Header) {
		return object.RequestSpecific
	}
	return object.NotRefused
}
