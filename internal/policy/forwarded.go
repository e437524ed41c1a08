package policy

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func (p *Builtin) trusts(client netip.Addr) bool {
	client = client.Unmap().WithZone("")
	return slices.ContainsFunc(p.settings.TrustedProxies, func(net netip.Prefix) bool { return net.Contains(client) })
}

// warnUntrusted warns once a minute. It takes no lock: behind an unlisted proxy, every hit comes here.
func (p *Builtin) warnUntrusted(client netip.Addr) {
	now, due := object.Now(), p.nextWarning.Load()
	if int64(now) >= due && p.nextWarning.CompareAndSwap(due, int64(now.Add(time.Minute))) {
		p.log.Warn("replaced the X-Forwarded-* or Forwarded fields of a client; if it is your proxy, add it to --trusted-proxies",
			"client", client)
	}
}

// isForwarding reports whether a field with the name speaks for a proxy. CGI and
// its heirs read an underscore as a hyphen.
func isForwarding(name string) bool {
	const prefix = "x-forwarded-"
	if len(name) <= len(prefix) {
		return object.Is(name, "Forwarded")
	}
	for i := range len(prefix) {
		if c := object.Lower(name[i]); c != prefix[i] && (c != '_' || prefix[i] != '-') {
			return false
		}
	}
	return true
}

// appendForwarding completes the header in w with X-Forwarded-For, and
// X-Forwarded-Proto if a trusted proxy has not given it.
func appendForwarding(w []byte, req *object.Request, trusted bool) []byte {
	kept := object.Header(object.Borrow(w))
	w = append(w, "X-Forwarded-For: "...)
	if trusted {
		for earlier := range req.Header.List("X-Forwarded-For") {
			w = append(append(w, earlier...), ", "...)
		}
	}
	w = append(req.Client.Unmap().WithZone("").AppendTo(w), "\r\n"...)

	switch {
	case trusted && kept.Has("X-Forwarded-Proto"):
		return w
	case trusted && forwardedHTTPS(kept):
		return append(w, "X-Forwarded-Proto: https\r\n"...)
	}
	return append(w, "X-Forwarded-Proto: http\r\n"...)
}

// forwardedHTTPS reports whether the first proxy in Forwarded was reached by https.
func forwardedHTTPS(h object.Header) bool {
	first, _ := object.CutList(h.Get("Forwarded"))
	for pair := range strings.SplitSeq(first, ";") {
		if pair = object.Trim(pair); object.Is(pair, "proto=https") || object.Is(pair, `proto="https"`) {
			return true
		}
	}
	return false
}

// appendScope appends the scheme, and then whatever else a trusted proxy says
// about the URL that the client asked for. Origins build links from all of it.
func appendScope(w []byte, req *object.Request) []byte {
	separator := ""
	for scheme := range req.Header.Values("X-Forwarded-Proto") {
		w, separator = append(append(w, separator...), scheme...), ","
	}
	for name, value := range req.Header.All() {
		switch {
		case !isForwarding(name):
		case object.Is(name, "Forwarded"):
			for pair := range strings.FieldsFuncSeq(value, func(r rune) bool { return r == ';' || r == ',' }) {
				if pair = object.Trim(pair); object.HasPrefix(pair, "host") || object.HasPrefix(pair, "proto") {
					w = append(append(w, '\n'), pair...)
				}
			}
		case object.IsAny(name[len("X-Forwarded-"):], "Host", "Port", "Prefix", "Scheme", "Protocol", "Ssl"):
			w = append(append(object.AppendLower(append(w, '\n'), name), ':'), value...)
		}
	}
	return w
}
