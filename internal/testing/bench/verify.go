package main

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"
)

// transport uses no proxy, asks for no compression as wrk does not, and
// leaves no idle connection that would delay a server's exit.
var transport = &http.Transport{DisableCompression: true, DisableKeepAlives: true, TLSClientConfig: sameTLS()}

const getTimeout = 10 * time.Second

// get returns the body of a 200. It follows no redirects. Each field is a line, without its end.
func get(ctx context.Context, t *http.Transport, url string, timeout time.Duration, fields ...string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, http.NoBody)
	if err != nil {
		return nil, err
	}
	for _, field := range fields {
		name, value, _ := strings.Cut(field, ": ")
		req.Header.Add(name, value)
	}
	resp, err := t.RoundTrip(req)
	if err != nil {
		return nil, within("GET "+url, err)
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err == nil && resp.StatusCode != http.StatusOK {
		err = fmt.Errorf("status %d, want 200: %.200q", resp.StatusCode, body)
	}
	return body, within("GET "+url, err)
}

// verifyBody checks that url answers 200 with the origin's body.
func (o *origin) verifyBody(ctx context.Context, t *http.Transport, url string, fields ...string) error {
	body, err := get(ctx, t, url, getTimeout, fields...)
	if err == nil && !bytes.Equal(body, o.body) {
		return fmt.Errorf("GET %s: the %d bytes of the body are not the origin's %d", url, len(body), len(o.body))
	}
	return err
}

// verifyKept does so as a load would ask: again on one connection, which may be served
// by other code than its first request, and also as a client that takes gzip, and one that takes HTTP/2.
func (o *origin) verifyKept(ctx context.Context, url string, fields ...string) error {
	clients := []*http.Transport{{DisableCompression: true}, {}}
	if strings.HasPrefix(url, "https:") {
		clients = append(clients, &http.Transport{DisableCompression: true, ForceAttemptHTTP2: true})
	}
	for _, kept := range clients {
		kept.TLSClientConfig = sameTLS()
		err := cmp.Or(o.verifyBody(ctx, kept, url, fields...), o.verifyBody(ctx, kept, url, fields...))
		if kept.CloseIdleConnections(); err != nil {
			return err
		}
	}
	return nil
}

// verifyHits runs load, and checks that url gives the right body before and
// after it, and that none of these requests reached the origin.
func (o *origin) verifyHits(ctx context.Context, url string, load func() error) error {
	before := o.fetches.Load()
	if err := o.verifyBody(ctx, transport, url); err != nil {
		return err
	}
	if err := load(); err != nil {
		return err
	}
	if err := o.verifyKept(ctx, url); err != nil {
		return err
	}
	if n := o.fetches.Load() - before; n > 0 {
		return fmt.Errorf("not every request was a hit: %d reached the origin", n)
	}
	return nil
}
