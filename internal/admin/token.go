package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"strings"
)

// Bearer returns the token in the value of an Authorization field, or "".
func Bearer(authorization string) string {
	scheme, token, _ := strings.Cut(authorization, " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimLeft(token, " ")
}

// IsToken compares in constant time. A token that is not set lets nobody in.
func IsToken(given, token string) bool {
	// Hashed, so that not even the length shows in the time taken.
	a, b := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(token))
	return token != "" && subtle.ConstantTimeCompare(a[:], b[:]) == 1
}
