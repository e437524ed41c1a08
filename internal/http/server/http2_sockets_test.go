package server

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"sync"
	"testing"
	"testing/iotest"
	"time"

	"github.com/coldframe-cache/coldframe/internal/http/certs/certtest"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/metrics"
	"github.com/coldframe-cache/coldframe/internal/observe/panics"
)

// noise serves parts of itself. A target names the kind, offset and length of one, and is repeated in the reply's head and trailer.
type noise []byte

const partFormat = "/%c,%d,%d"

// These are the kinds: hits whose bodies are plain or in a storage, a fetched stream, and an upload that is compared with the part.
const (
	plainPart    = 'p'
	storedPart   = 's'
	fetchedPart  = 'f'
	uploadedPart = 'u'
)

func (n noise) part(target string) (kind rune, part []byte) {
	var offset, length int
	_, _ = fmt.Sscanf(target, partFormat, &kind, &offset, &length) // the client notices a wrong part
	return kind, n[offset : offset+length : offset+length]
}

func (n noise) Lookup(req *object.Request, reply *object.Reply) bool {
	kind, part := n.part(req.Target)
	reply.Status, reply.Trailer = 200, object.Field("Target", req.Target)
	reply.Add("Target", req.Header.Get("Target"))
	if reply.SetBody(part); kind == storedPart {
		reply.Body = object.BodyIn(&storage{bytes: part}, reply.Length)
	}
	return kind == plainPart || kind == storedPart
}

func (n noise) Fetch(_ context.Context, req *object.Request, reply *object.Reply) error {
	if _, part := n.part(req.Target); req.Body != nil {
		got, err := io.ReadAll(req.Body)
		if err != nil {
			return err
		}
		if !bytes.Equal(got, part) {
			reply.Status = http.StatusConflict
		}
	}
	reply.Stream = reply.Take()
	reply.Length = -1
	return nil
}

// exchange makes one random request, and checks all of the reply that it does not cancel.
func (n noise) exchange(client *http.Transport, base string, random *rand.Rand) error {
	kind := []rune{plainPart, storedPart, fetchedPart, uploadedPart}[random.IntN(4)]
	target := fmt.Sprintf(partFormat, kind, random.IntN(len(n)/2), random.IntN(len(n)/2>>random.IntN(12)))
	_, part := n.part(target)
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, base+target, nil)
	if err != nil {
		return err
	}
	req.Header.Set("Target", target)
	req.Header.Set("Filling", fmt.Sprintf("%x", n[:random.IntN(20_000>>random.IntN(12))]))
	fate := random.IntN(8)
	if kind == uploadedPart {
		body := io.Reader(bytes.NewReader(part))
		if fate == 0 {
			body = io.MultiReader(bytes.NewReader(part[:len(part)/2]), iotest.ErrReader(context.Canceled))
		}
		req.Method, req.Body, req.ContentLength = http.MethodPost, io.NopCloser(body), int64(random.IntN(2)*len(part))
	}
	resp, err := client.RoundTrip(req)
	if kind == uploadedPart && fate == 0 && errors.Is(err, context.Canceled) {
		return nil
	} else if err != nil {
		return fmt.Errorf("%s: %w", target, err)
	}
	defer resp.Body.Close()
	body, wantTrailer := io.Reader(resp.Body), target
	if fate == 1 {
		part, wantTrailer = part[:len(part)/2], ""
		body = io.LimitReader(body, int64(len(part)))
	}
	got, err := io.ReadAll(body)
	if err != nil {
		return fmt.Errorf("%s: after %d bytes: %w", target, len(got), err)
	}
	if resp.StatusCode != http.StatusOK || !bytes.Equal(got, part) || resp.Header.Get("Target") != target || resp.Trailer.Get("Target") != wantTrailer {
		return fmt.Errorf("%s: got %d %v, %d bytes, %v", target, resp.StatusCode, resp.Header, len(got), resp.Trailer)
	}
	return nil
}

// slowConn reads little at a time, so that the server's writes find the socket full.
type slowConn struct{ net.Conn }

func (c slowConn) Read(p []byte) (int, error) { return c.Conn.Read(p[:min(len(p), 1000)]) }

func TestHTTP2StreamsOnSocketsGetTheirOwnBytes(t *testing.T) {
	certificate, err := tls.X509KeyPair(certtest.Spec{Names: []string{"h"}}.PEM())
	check(t, err)
	content := make(noise, 1<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(content) // it never fails
	plain, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	secure, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	budget, panicsBefore := memory.NewBudget(1<<30), panics.Count()
	s := Serve(plain, always(content), Limits{IdleTimeout: time.Hour, Budget: budget}, metrics.New(), slog.New(slog.DiscardHandler))
	s.ServeTLS(secure, func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return &certificate, nil }, nil)

	var clients sync.WaitGroup
	var seed uint64
	for _, base := range []string{"http://" + plain.Addr().String(), "https://" + secure.Addr().String()} {
		for _, window := range []int{3000, 1 << 20} {
			client := slowClient(window)
			for range 20 {
				seed++
				random := rand.New(rand.NewPCG(seed, 0))
				clients.Go(func() {
					for range 15 {
						if err := content.exchange(client, base, random); err != nil {
							t.Errorf("window %d, %s%v", window, base, err)
						}
					}
				})
			}
		}
	}
	clients.Wait()
	s.Shutdown(t.Context())
	for use := range memory.Uses {
		if used := budget.Used(use); used != 0 {
			t.Errorf("%d bytes are still charged as %v", used, use)
		}
	}
	if panics.Count() != panicsBefore {
		t.Error("the server has panicked")
	}
}

// slowClient has one connection, on which each stream has the window.
func slowClient(window int) *http.Transport {
	client := &http.Transport{
		Protocols: new(http.Protocols), MaxConnsPerHost: 1, TLSClientConfig: &tls.Config{InsecureSkipVerify: true},
		HTTP2: &http.HTTP2Config{MaxReceiveBufferPerStream: window, MaxReceiveBufferPerConnection: 4 * window},
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			c, err := new(net.Dialer).DialContext(ctx, network, address)
			if err != nil {
				return nil, err
			}
			return slowConn{c}, nil
		},
	}
	client.Protocols.SetHTTP2(true)
	client.Protocols.SetUnencryptedHTTP2(true)
	return client
}
