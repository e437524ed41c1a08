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

// An origin answers every request with the same cacheable body, and counts.
type origin struct {
	addr string
	body []byte                   // random: a server can only have it from here
	tags func(path string) string // nil for no tags
	// page, if set, is the one path that counts, since a policy may probe others. It is called HTML, as a shop's pages are.
	page string
	// handler, if not nil, answers in place of all that.
	handler http.HandlerFunc
	fetches atomic.Int64
	down    atomic.Bool  // it hangs up on every request
	gate    sync.RWMutex // responses wait while it is locked
	server  http.Server
}

func (o *origin) start(bodySize int) error {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	o.addr, o.body, o.server.Handler = listener.Addr().String(), make([]byte, bodySize), o
	rand.Read(o.body)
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
	w.Header().Set("Cache-Control", fmt.Sprintf("public, max-age=%d", ttlSeconds))
	w.Header().Set("Content-Type", "application/octet-stream")
	if o.page != "" {
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
	}
	w.Header().Set("Content-Length", strconv.Itoa(len(o.body)))
	if o.tags != nil {
		w.Header().Set("X-Magento-Tags", o.tags(r.URL.Path))
	}
	_, _ = w.Write(o.body)
}

func (o *origin) stop() { o.server.Close() }
