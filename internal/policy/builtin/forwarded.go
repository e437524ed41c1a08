package builtin

import (
	"cmp"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func (r *rule) trusts(client netip.Addr) bool {
	client = client.Unmap().WithZone("")
	return slices.ContainsFunc(r.Settings.TrustedProxies, func(net netip.Prefix) bool { return net.Contains(client) })
}

// warnUntrusted warns once a minute. It takes no lock: behind an unlisted proxy, every hit comes here.
func (p *Policy) warnUntrusted(client netip.Addr) {
	now, due := object.Now(), p.nextWarning.Load()
	if int64(now) >= due && p.nextWarning.CompareAndSwap(due, int64(now.Add(time.Minute))) {
		p.node.Log.Warn("replaced the X-Forwarded-* or Forwarded fields of a client; if it is your proxy, add it to --trusted-proxies",
			"client", client)
	}
}

// isForwarding reports whether a field with the name speaks for a proxy, in any spelling.
func isForwarding(name string) bool {
	return object.BeginsAlike(name, "X-Forwarded-") || object.Is(name, "Forwarded")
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

	scheme := req.Scheme()
	if trusted {
		if kept.Has("X-Forwarded-Proto") {
			return w
		}
		scheme = cmp.Or(forwardedScheme(kept), scheme)
	}
	return append(append(append(w, "X-Forwarded-Proto: "...), scheme...), "\r\n"...)
}

// forwardedScheme returns how the first proxy in Forwarded was reached, or "" if it does not say.
func forwardedScheme(h object.Header) string {
	first, _ := object.CutList(h.Get("Forwarded"))
	for pair := range strings.SplitSeq(first, ";") {
		switch pair = object.Trim(pair); {
		case object.IsAny(pair, "proto=https", `proto="https"`):
			return "https"
		case object.IsAny(pair, "proto=http", `proto="http"`):
			return "http"
		}
	}
	return ""
}
