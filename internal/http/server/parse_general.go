package server

import (
	"bufio"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// parseGeneral parses any head that parseFast has declined. net/http judges the
// request line and the framing. The fields are taken from the bytes, since
// net/http keeps neither their order nor their case, and adds some of its own.
func parseGeneral(head string, req *object.Request, m *replyMode) *refusal {
	line, section := http1.CutLine(head)
	m.head = strings.HasPrefix(line, "HEAD ")
	if r := lineRefusal(line); r != nil {
		return r
	}
	// A proxy that writes CRLF may have taken a bare line feed for part of a value.
	if bare, proper := http1.LineEnds(head); bare > 0 && proper > 0 {
		return badRequest("some lines of the head end in CRLF, and some do not")
	}
	fields, err := http1.ParseFields(section, false)
	if err != nil {
		return badRequest(err.Error())
	}
	m.http10 = strings.HasSuffix(line, "/1.0")
	if r := framingRefusal(fields, m.http10); r != nil {
		return r
	}
	if r := hostRefusal(fields, m.http10); r != nil {
		return r
	}
	parsed, err := http.ReadRequest(bufio.NewReaderSize(strings.NewReader(head), len(head)))
	if err != nil {
		return badRequest(cause(err))
	}

	*req = object.Request{
		Method: parsed.Method, Host: parsed.Host, Header: fields, Length: parsed.ContentLength,
		Arrival:    object.Arrival{Protocol: "1.1"},
		PolicyData: object.PolicyData{Workspace: req.Workspace},
	}
	if m.last = parsed.Close; m.http10 {
		req.Protocol = "1.0"
	}
	var r *refusal
	if req.Target, r = originForm(parsed); r != nil {
		return r
	}
	if expect := fields.Get("Expect"); expect != "" && !object.Is(expect, "100-continue") {
		return &refusal{417, "the only Expect that is known is 100-continue"}
	}
	m.expectsContinue = fields.Get("Expect") != "" && !m.http10
	if fields.Lists("Connection", "upgrade") && !m.http10 && req.Length == 0 {
		req.Upgrade = strings.Join(slices.DeleteFunc(slices.Collect(fields.List("Upgrade")), unsafeUpgrade), ", ")
	}
	return nil
}

// unsafeUpgrade reports whether the protocol is malformed, or is HTTP again: the
// client could then send the origin any request, with any forwarding header.
func unsafeUpgrade(protocol string) bool {
	name, version, _ := strings.Cut(protocol, "/")
	return name == "" || http1.TokenLen(name+version) != len(name+version) ||
		object.HasPrefix(name, "h2") || object.IsAny(name, "HTTP", "TLS")
}

// cause keeps the client's text out of net/http's error.
func cause(err error) string {
	text, _, _ := strings.Cut(err.Error(), `"`)
	if strings.HasPrefix(text, "parse") {
		return "the request target is not a valid URL"
	}
	return strings.TrimRight(strings.TrimPrefix(text, "http: "), " :;[")
}

// originForm returns the target byte for byte, less the scheme and host of an absolute one.
func originForm(parsed *http.Request) (string, *refusal) {
	target := parsed.RequestURI
	switch {
	case parsed.Method == "CONNECT":
		return "", &refusal{405, "CONNECT is for forward proxies"}
	case strings.HasPrefix(target, "/"), target == "*" && parsed.Method == "OPTIONS":
		return target, nil
	case parsed.URL.Scheme != "http" && parsed.URL.Scheme != "https", parsed.URL.User != nil,
		!httpguts.ValidHostHeader(parsed.URL.Host), !nameAndPort(parsed.URL.Host), hasEscape(parsed.URL.Host):
		return "", badRequest("the request target is neither a path nor an http URL")
	}
	_, authority, _ := strings.Cut(target, "://")
	i := strings.IndexAny(authority, "/?")
	switch {
	case i < 0:
		return "/", nil
	case authority[i] == '?':
		return "/" + authority[i:], nil
	}
	return authority[i:], nil
}

// framingRefusal refuses a body whose end two parsers could place differently.
func framingRefusal(fields object.Header, http10 bool) *refusal {
	for name := range fields.All() {
		if isFraming(name) && object.Misspelt(name) {
			return badRequest("Content-Length and Transfer-Encoding are spelt with a hyphen")
		}
	}
	if !fields.Has("Transfer-Encoding") {
		return nil
	}
	codings := slices.Collect(fields.List("Transfer-Encoding"))
	switch {
	case http10:
		return badRequest("HTTP/1.0 has no Transfer-Encoding")
	case fields.Has("Content-Length"):
		return badRequest("the request has both Transfer-Encoding and Content-Length")
	case len(codings) == 0 || !object.Is(codings[len(codings)-1], "chunked") || object.IsAny("chunked", codings[:len(codings)-1]...):
		return badRequest("Transfer-Encoding must end in chunked, once")
	case len(codings) > 1:
		return &refusal{501, "the only transfer coding that is known is chunked"}
	}
	return nil
}

// isFraming reports whether an origin may take a field with the name for the body's framing.
func isFraming(name string) bool {
	return object.Alike(name, "Content-Length") || object.Alike(name, "Transfer-Encoding")
}

// hasEscape reports whether a host has a percent escape. In brackets, a percent sign begins an IPv6 zone.
func hasEscape(host string) bool { return strings.Contains(host, "%") && host[0] != '[' }

func hostRefusal(fields object.Header, http10 bool) *refusal {
	host, rest, _ := fields.Find("Host")
	switch {
	case host == "" && !http10:
		return badRequest("the request has no Host")
	case rest.Has("Host"):
		return badRequest("the request has more than one Host")
	case !httpguts.ValidHostHeader(host), host != "" && !nameAndPort(host):
		return badRequest("Host is not a host and a port")
	case hasEscape(host):
		return badRequest("Host has a percent escape; send an international name in Punycode")
	}
	return nil
}
