package object

import "strings"

// Key names an object: its host as AppendHost writes it, and then its target.
type Key string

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
