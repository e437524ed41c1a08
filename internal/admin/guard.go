package admin

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
)

// Guard keeps pages of other sites from using the admin address through an operator's
// browser. It goes around everything that is served there, and no token gets past it:
// a proxy in front may add one to whatever a browser sends. Nothing there answers CORS.
func Guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", "frame-ancestors 'none'")
		h.Set("X-Frame-Options", "DENY") // applies even if a route sets a policy of its own
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Cross-Origin-Opener-Policy", "same-origin")
		h.Set("X-Content-Type-Options", "nosniff")
		if crossSite(r) && !followsLink(r) {
			Fail(w, http.StatusForbidden, errors.New("a web page of another site may not use the admin address"))
			return
		}
		next.ServeHTTP(w, r)
	})
}

// crossSite judges a GET as it does a POST: here one can start a profile, or be timed.
func crossSite(r *http.Request) bool {
	unsafe := *r
	unsafe.Method = http.MethodPost
	return new(http.CrossOriginProtection).Check(&unsafe) != nil
}

// followsLink reports whether a browser is opening the dashboard in a window, which the linking page cannot read.
func followsLink(r *http.Request) bool {
	return r.Method == http.MethodGet && r.URL.Path == "/" && r.Header.Get("Sec-Fetch-Dest") == "document"
}

// Local returns nil if the request needs no token, because the node has no admin token and a user
// of this machine has made it. Otherwise the error begins a sentence on what does need one.
//
// With an admin token, loopback counts for nothing: a sidecar, or a proxy that adds
// no forwarding field, makes every client look like a user of this machine.
func Local(r *http.Request, adminToken string) error {
	from, _ := netip.ParseAddrPort(r.RemoteAddr) // an unreadable one is not loopback
	switch {
	case adminToken != "":
		return errors.New("on a node with an admin token, even from loopback,")
	case !from.Addr().Unmap().IsLoopback(), r.Header["X-Forwarded-For"] != nil, r.Header["Forwarded"] != nil:
		return errors.New("from beyond loopback, or through a proxy,")
	case mayBeBrowser(r) && !namesLoopback(r.Host):
		// A site that rebinds its name to loopback is same-origin to the browser, but still has its own name in Host.
		return errors.New("under a host name other than localhost or a loopback address,")
	}
	return nil
}

// mayBeBrowser relies on Origin, which browsers send with every method but GET and HEAD.
//
// Over plain HTTP to a name, those two have no field that only a browser sends. But they always have
// Connection and Accept-Encoding, which no script can change, and which curl and Go leave out or spell otherwise.
func mayBeBrowser(r *http.Request) bool {
	h := r.Header
	if h["Origin"] != nil || h["Sec-Fetch-Site"] != nil {
		return true
	}
	coding := h.Get("Accept-Encoding")
	return (r.Method == http.MethodGet || r.Method == http.MethodHead) &&
		(coding != "" && coding != "gzip" || strings.EqualFold(h.Get("Connection"), "keep-alive") || h["Accept-Language"] != nil)
}

func namesLoopback(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	ip, _ := netip.ParseAddr(host) // a name is not loopback
	return ip.Unmap().IsLoopback() || strings.EqualFold(host, "localhost")
}

type open struct{ http.Handler }

// Open marks a route's handler as one that Private lets anybody use, under any host name.
func Open(h http.Handler) http.Handler { return open{h} }

// Private serves the routes to Local requests, and to those that bear the admin token.
// tokenFor returns the token that a request must bear, or "" if the node has none.
func Private(routes *http.ServeMux, tokenFor func(*http.Request) string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		route, _ := routes.Handler(r)
		_, isOpen := route.(open)
		token := tokenFor(r)
		if err := Local(r, token); err != nil && !isOpen && !IsToken(Bearer(r.Header.Get("Authorization")), token) {
			Fail(w, http.StatusForbidden, errors.New(err.Error()+" this needs the token of --admin-token-file, as Authorization: Bearer"))
			return
		}
		routes.ServeHTTP(w, r)
	})
}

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
