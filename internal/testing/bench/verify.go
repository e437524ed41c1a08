package main

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"time"
)

// transport uses no proxy, asks for no compression as wrk does not, and
// leaves no idle connection that would delay a server's exit.
var transport = &http.Transport{DisableCompression: true, DisableKeepAlives: true, TLSClientConfig: sameTLS()}

const getTimeout = 10 * time.Second

// get follows no redirects.
func get(ctx context.Context, url string) (status int, body []byte, err error) {
	return getOver(ctx, transport, url, getTimeout)
}

func getOver(ctx context.Context, t *http.Transport, url string, timeout time.Duration) (status int, body []byte, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, http.NoBody)
	if err != nil {
		return 0, nil, err
	}
	resp, err := t.RoundTrip(req)
	if err != nil {
		return 0, nil, fmt.Errorf("GET %s: %w", url, err)
	}
	defer resp.Body.Close()
	if body, err = io.ReadAll(resp.Body); err != nil {
		return 0, nil, fmt.Errorf("GET %s: %w", url, err)
	}
	return resp.StatusCode, body, nil
}

// verifyBody checks that url answers 200 with the origin's body.
func (o *origin) verifyBody(ctx context.Context, url string) error {
	return o.verifyOver(ctx, transport, url)
}

// verifyKept does so as a load would ask: again on one connection, which may be served
// by other code than its first request, and also as a client that takes gzip.
func (o *origin) verifyKept(ctx context.Context, url string) error {
	for _, identity := range [...]bool{true, false} {
		kept := &http.Transport{DisableCompression: identity, TLSClientConfig: sameTLS()}
		err := cmp.Or(o.verifyOver(ctx, kept, url), o.verifyOver(ctx, kept, url))
		if kept.CloseIdleConnections(); err != nil {
			return err
		}
	}
	return nil
}

func (o *origin) verifyOver(ctx context.Context, t *http.Transport, url string) error {
	status, body, err := getOver(ctx, t, url, getTimeout)
	switch {
	case err != nil:
		return err
	case status != http.StatusOK:
		return fmt.Errorf("GET %s: status %d, want 200", url, status)
	case !bytes.Equal(body, o.body):
		return fmt.Errorf("GET %s: the %d bytes of the body are not the origin's %d", url, len(body), len(o.body))
	}
	return nil
}

// verifyHits runs load, and checks that url gives the right body before and
// after it, and that none of these requests reached the origin.
func (o *origin) verifyHits(ctx context.Context, url string, load func() error) error {
	before := o.fetches.Load()
	if err := o.verifyBody(ctx, url); err != nil {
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
