package server

import (
	"strings"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// parseFast parses a head in place if that is a GET or HEAD
// in strict HTTP/1.1 with no body, and otherwise reports false. It never guesses,
// and refuses nothing: whatever it takes, net/http reads the same way, as
// FuzzFastParser checks. The metrics call this the fast lane.
func parseFast(head string, req *object.Request, m *replyMode) bool {
	method := "GET"
	rest, ok := strings.CutPrefix(head, "GET ")
	if !ok {
		method = "HEAD"
		if rest, ok = strings.CutPrefix(head, "HEAD "); !ok {
			return false
		}
	}
	target := rest[:plainTargetLen(rest)]
	fields, ok := strings.CutPrefix(rest[len(target):], " HTTP/1.1\r\n")
	if !ok || target == "" || target[0] != '/' || len(target) > maxTarget {
		return false
	}

	var host string
	var last bool
	for rest = fields; rest != "\r\n"; {
		name := rest[:http1.TokenLen(rest)]
		if rest, ok = strings.CutPrefix(rest[len(name):], ":"); !ok || name == "" {
			return false
		}
		value := rest[:http1.ValueLen(rest)]
		if rest, ok = strings.CutPrefix(rest[len(value):], "\r\n"); !ok {
			return false
		}
		switch {
		case object.Is(name, "Host"):
			if host != "" {
				return false
			}
			if host = object.Trim(value); !plainHost(host) {
				return false
			}
		case object.Is(name, "Connection"):
			if value = object.Trim(value); object.Is(value, "close") {
				last = true
			} else if !object.Is(value, "keep-alive") {
				return false
			}
		case isFraming(name), object.Is(name, "Upgrade"), object.Is(name, "Expect"):
			return false
		}
	}
	if host == "" {
		return false
	}
	req.Method, req.Target, req.Host, req.Protocol = method, target, host, "1.1"
	req.Header = object.Header(fields[:len(fields)-len("\r\n")])
	m.head, m.last = method == "HEAD", last
	return true
}

// plainTargetLen returns how much of the start of s is visible ASCII in which
// every percent sign before the query begins an escape.
func plainTargetLen(s string) int {
	query := false
	for i := range len(s) {
		switch c := s[i]; {
		case c <= ' ' || c >= 0x7f:
			return i
		case c == '?':
			query = true
		case c == '%' && !query && (i+2 >= len(s) || !isHex(s[i+1]) || !isHex(s[i+2])):
			return i
		}
	}
	return len(s)
}

func isHex(c byte) bool { return '0' <= c && c <= '9' || 'a' <= c|0x20 && c|0x20 <= 'f' }

// plainHost reports whether s has only what names, addresses and ports are made of.
func plainHost(s string) bool {
	for i := range len(s) {
		switch c := s[i]; {
		case 'a' <= c|0x20 && c|0x20 <= 'z', '0' <= c && c <= '9':
		case c == '.', c == '-', c == ':', c == '_', c == '[', c == ']':
		default:
			return false
		}
	}
	return nameAndPort(s)
}

// nameAndPort reports whether a host has a name, or an address in brackets, and after that only a port.
// Origins do not agree on which site anything else means.
func nameAndPort(host string) bool {
	end := strings.IndexByte(host, ':')
	if strings.HasPrefix(host, "[") {
		end = strings.IndexByte(host, ']') + 1
	}
	if end < 0 || end == len(host) {
		return host != ""
	}
	for i := end + 1; i < len(host); i++ {
		if host[i] < '0' || host[i] > '9' {
			return false
		}
	}
	return end > 0 && host[end] == ':'
}
