package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// A logged-in visitor reads private pages, which are numbered.
const (
	privatePrefix = "/account/orders/"
	privatePages  = 300
)

// These name the cookie of a session. The peers are told which one a workload has, and coldframe is not.
const (
	unknownCookie = "shop_sid"
	loginCookie   = "wordpress_logged_in_5c016e8f0f95f039102cbe8366c5c7f3" // on coldframe's default bypass list
)

const sessionID = "0f3a9c5e7b1d4a268c0e2f4a6b8d1c3e"

func privatePath(page int) string { return privatePrefix + strconv.Itoa(page) }

// cookieField is the field of a logged-in visitor's requests.
func (w workload) cookieField() string { return "Cookie: " + w.session + "=" + sessionID }

// privateScript has wrk ask for private pages at random.
func (w workload) privateScript() string {
	suffix := " HTTP/1.1\r\nHost: " + siteHost + "\r\n" + w.cookieField() + "\r\n\r\n"
	return fmt.Sprintf(spreadScript, "GET "+privatePrefix, privatePages-1, suffix)
}

// servePrivate takes the connection over and answers all its requests, none of which has a body. net/http
// would cost more than the fastest servers do, which would then wait for it.
func servePrivate(o *origin, w http.ResponseWriter, r *http.Request) {
	conn, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	defer conn.Close()
	response := fmt.Appendf(nil, "HTTP/1.1 200 OK\r\nCache-Control: private\r\nContent-Length: %d\r\nContent-Type: text/html; charset=utf-8\r\nDate: %s\r\n\r\n%s",
		len(o.body), time.Now().UTC().Format(http.TimeFormat), o.body)
	for loggedIn := strings.Contains(r.Header.Get("Cookie"), sessionID); err == nil; loggedIn, err = readSession(buffered.Reader) {
		// A cache may also ask anonymously whether a page is public, and that is no pass.
		if loggedIn {
			o.passes.Add(1)
		}
		_, _ = conn.Write(response) // the next read fails too
	}
}

// readSession reads a request's head, and reports whether it has the session.
func readSession(r *bufio.Reader) (found bool, _ error) {
	for {
		line, err := r.ReadSlice('\n')
		if err != nil || string(line) == "\r\n" {
			return found, err
		}
		found = found || bytes.Contains(line, []byte(sessionID))
	}
}

// passRound checks that the origin sent every response, on connections that the server kept.
func (in *instance) passRound(ctx context.Context, d time.Duration) (sample, error) {
	o, w := in.origin, &in.workload
	if err := o.verifyKept(ctx, in.base()+privatePath(0), w.cookieField()); err != nil {
		return sample{}, err
	}
	passes, connections := o.passes.Load(), o.connections.Load()
	w.script = w.privateScript()
	s, err := in.load(ctx, d)
	if err != nil {
		return s, err
	}
	return s, w.checkPasses(s.requests, settled(ctx, &o.passes)-passes, o.connections.Load()-connections)
}

// checkPasses takes what the origin has counted during a round.
func (w workload) checkPasses(responses, passes, connections int64) error {
	// Each round may need a new connection for each request at once, since the last one ended by hanging up.
	if connections > int64(w.atOnce())+responses/100 {
		return fmt.Errorf("the server did not keep its connections to the origin: it opened %d for %d responses", connections, responses)
	}
	return fromOrigin.check(responses, 0, passes)
}
