package object

import "strings"

// Key names an object: its host as AppendHost writes it, and then its target.
// A policy that hashes requests its own way makes opaque ones instead.
type Key string

// OpaqueMark begins an opaque key. No host does.
const OpaqueMark = '#'

// Opaque reports whether the key says nothing about a URL.
func (k Key) Opaque() bool { return k != "" && k[0] == OpaqueMark }

// Split returns the key's host and target.
func (k Key) Split() (host, target string) {
	i := strings.IndexByte(string(k), '/')
	if i < 0 {
		return string(k), ""
	}
	return string(k[:i]), string(k[i:])
}

// AppendHost appends a host as keys have it: in lower case, without the scheme's default port.
func AppendHost(dst []byte, host string, https bool) []byte {
	port := ":80"
	if https {
		port = ":443"
	}
	return AppendLower(dst, strings.TrimSuffix(strings.TrimSuffix(host, port), ":"))
}
