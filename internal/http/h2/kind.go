package h2

import (
	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// kind is what a field's name makes it in a request. A table remembers it, so a name is judged only once.
type kind uint8

const (
	// The pseudo-header fields come first.
	method kind = iota
	scheme
	authority
	path
	pseudoKinds

	ordinary
	host
	cookie
	contentLength
	te
	// connectionSpecific is a field that HTTP/2 forbids.
	connectionSpecific
	invalid
)

// capitalize returns the kind of a name as HTTP/2 spells it, and respells a valid one as is usual in HTTP/1.1.
func capitalize(name []byte) kind {
	k := kindOf(object.Borrow(name))
	if k < pseudoKinds || k == invalid {
		return k
	}
	first := true
	for i, c := range name {
		if first && 'a' <= c && c <= 'z' {
			name[i] -= 'a' - 'A'
		}
		first = c == '-'
	}
	return k
}

func kindOf(name string) kind {
	switch name {
	case ":method":
		return method
	case ":scheme":
		return scheme
	case ":authority":
		return authority
	case ":path":
		return path
	case "host":
		return host
	case "cookie":
		return cookie
	case "content-length":
		return contentLength
	case "te":
		return te
	case "connection", "keep-alive", "proxy-connection", "transfer-encoding", "upgrade":
		return connectionSpecific
	}
	for i := range len(name) {
		if name[i] != object.Lower(name[i]) {
			return invalid
		}
	}
	if name == "" || http1.TokenLen(name) != len(name) {
		return invalid
	}
	return ordinary
}
