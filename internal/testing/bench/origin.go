package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
)

// ttlSeconds outlasts any run, so that no copy is fetched twice.
const ttlSeconds = 24 * 60 * 60

var publicControl = fmt.Sprintf("public, max-age=%d", ttlSeconds)

// An origin answers every request with the same cacheable body, and counts.
type origin struct {
	addr string
	body []byte                   // random: a server can only have it from here
	tags func(path string) string // nil for no tags
	// page, if set, is the one path that counts, since a policy may probe others. It is called HTML, as a shop's pages are.
	page string
	site site // if not nil, it makes the responses
	// handler, if not nil, answers in place of all that.
	handler     http.HandlerFunc
	fetches     atomic.Int64
	passes      atomic.Int64 // those of the fetches that a site has found to have the session's cookie
	misses      atomic.Int64 // those to which the mix's site has sent a public response
	connections atomic.Int64
	down        atomic.Bool  // it hangs up on every request
	gate        sync.RWMutex // responses wait while it is locked
	server      http.Server
}

// A site answers for an origin that has more than one kind of response.
type site func(o *origin, w http.ResponseWriter, r *http.Request)

func (o *origin) start(bodySize int) error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	o.addr, o.server.Handler = listener.Addr().String(), o
	if o.body == nil {
		o.body = make([]byte, bodySize)
		rand.Read(o.body)
	}
	o.server.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			o.connections.Add(1)
		}
	}
	if o.handler != nil {
		o.server.Handler = o.handler
		// A thousand stalled fetches must not take gigabytes of the kernel's memory.
		o.server.ConnContext = func(ctx context.Context, c net.Conn) context.Context {
			_ = c.(*net.TCPConn).SetWriteBuffer(128 << 10)
			return ctx
		}
	}
	go func() { _ = o.server.Serve(listener) }()
	return nil
}

func (o *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if o.down.Load() {
		panic(http.ErrAbortHandler)
	}
	o.gate.RLock()
	defer o.gate.RUnlock()
	if o.page == "" || o.page == r.URL.Path {
		o.fetches.Add(1)
	}
	if o.site != nil {
		o.site(o, w, r)
		return
	}
	w.Header().Set("Cache-Control", publicControl)
	w.Header().Set("Content-Type", "application/octet-stream")
	if o.page != "" {
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
	}
	if o.tags != nil {
		w.Header().Set("X-Magento-Tags", o.tags(r.URL.Path))
	}
	writeBody(w, o.body)
}

func writeBody(w http.ResponseWriter, body []byte) {
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	_, _ = w.Write(body)
}

func (o *origin) stop() { o.server.Close() }
