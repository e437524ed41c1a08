package node

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"net/textproto"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/config"
	"github.com/coldframe-cache/coldframe/internal/http/certs/certtest"
)

func tlsFlags(t testing.TB, name string) []string {
	path := filepath.Join(t.TempDir(), name)
	if err := (certtest.Spec{Names: []string{name}}).Write(path); err != nil {
		t.Fatal(err)
	}
	return []string{"--listen-tls", "127.0.0.1:0", "--tls-cert", path + ".pem", "--tls-key", path + ".key"}
}

func dialTLS(t testing.TB, n *Node, protocols ...string) *tls.Conn {
	c, err := tls.Dial("tcp", n.tlsClients.Addr().String(), &tls.Config{InsecureSkipVerify: true, NextProtos: protocols})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	return c
}

// balancer chooses the node for new connections.
type balancer struct {
	// mu is held for reading until a connection is open, as a node's drain delay allows for.
	mu   sync.RWMutex
	node *Node
}

func (b *balancer) switchTo(n *Node) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.node = n
}

func (b *balancer) dial(ctx context.Context, network, _ string) (net.Conn, error) {
	b.mu.RLock()
	defer b.mu.RUnlock()
	dialer := tls.Dialer{Config: &tls.Config{InsecureSkipVerify: true, NextProtos: []string{"h2"}}}
	return dialer.DialContext(ctx, network, b.node.tlsClients.Addr().String())
}

func http2Client(t *testing.T, through *balancer) *http.Client {
	transport := &http.Transport{Protocols: new(http.Protocols), DialTLSContext: through.dial}
	transport.Protocols.SetHTTP2(true)
	t.Cleanup(transport.CloseIdleConnections)
	return &http.Client{Transport: transport}
}

func TestNewCertificatesLeaveOpenConnectionsAlone(t *testing.T) {
	n := start(t, append(tlsFlags(t, "old.test"), "--origin", site(t))...)
	hit := hitterOn(t, dialTLS(t, n), "GET /small"+browser+"\r\n", "END")
	next, err := config.Parse(append(tlsFlags(t, "new.test"), "--role", "edge")...)
	if err != nil {
		t.Fatal(err)
	}
	n.useCertificates(next.TLS.Certificates)
	if got := dialTLS(t, n).ConnectionState().PeerCertificates[0].Subject.CommonName; got != "new.test" {
		t.Errorf("a new connection is shown %s", got)
	}
	if reply := string(hit()); !strings.HasPrefix(reply, "HTTP/1.1 200") {
		t.Errorf("the old one gets %.100q", reply)
	}
}

func TestATLS13SessionResumesOnEveryNodeWithTheSecret(t *testing.T) {
	origin := site(t)
	withSecret := func(digit string) *Node {
		file := filepath.Join(t.TempDir(), "secret")
		if err := os.WriteFile(file, []byte(strings.Repeat(digit, 42)+"A="), 0o600); err != nil {
			t.Fatal(err)
		}
		return start(t, append(tlsFlags(t, "a.test"), "--origin", origin, "--secret-file", file)...)
	}
	first, sibling, stranger := withSecret("1"), withSecret("1"), withSecret("2")
	for version, want := range map[uint16][]bool{tls.VersionTLS13: {false, true, true, false}, tls.VersionTLS12: {false, true, false, false}} {
		config := &tls.Config{InsecureSkipVerify: true, ServerName: "a.test", MaxVersion: version, ClientSessionCache: tls.NewLRUClientSessionCache(1)}
		var resumed []bool
		for _, n := range []*Node{first, first, sibling, stranger} {
			c, err := tls.Dial("tcp", n.tlsClients.Addr().String(), config)
			if err != nil {
				t.Fatal(err)
			}
			hitterOn(t, c, "GET /small"+browser+"\r\n", "END")() // the ticket comes with the first read
			resumed = append(resumed, c.ConnectionState().DidResume)
		}
		if !slices.Equal(resumed, want) {
			t.Errorf("%s: resumed %v, want %v", tls.VersionName(version), resumed, want)
		}
	}
}

func TestHTTP2CarriesAnUploadHintsAndAStream(t *testing.T) {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.CopyN(io.Discard, r.Body, 1)
		w.Header().Set("Link", "</a.css>")
		w.WriteHeader(103)
		w.Header().Del("Link")
		_, _ = io.Copy(io.Discard, r.Body)
		_, _ = io.WriteString(w, r.Trailer.Get("Sum"))
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	}))
	t.Cleanup(origin.Close)
	n := start(t, append(tlsFlags(t, "a.test"), "--origin", origin.URL)...)

	body, upload := io.Pipe()
	hints := make(chan string, 1)
	ctx := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{Got1xxResponse: func(_ int, h textproto.MIMEHeader) error {
		hints <- h.Get("Link")
		return nil
	}})
	req, _ := http.NewRequestWithContext(ctx, "POST", "https://a.test/", body)
	req.Trailer = http.Header{"Sum": {"abc"}}
	go func() {
		_, _ = upload.Write(make([]byte, 1<<20))
		upload.Close()
	}()
	resp, err := http2Client(t, &balancer{node: n}).Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	// The origin sends no more until the client's hang-up has reached it.
	got, err := io.ReadAll(io.LimitReader(resp.Body, 3))
	if err != nil || string(got) != "abc" || len(hints) != 1 || <-hints != "</a.css>" || resp.Header.Get("Link") != "" {
		t.Errorf("got %v, %q, %v", resp.Header, got, err)
	}
}

func TestNoHTTP2RequestFailsInADrain(t *testing.T) {
	flags := append(tlsFlags(t, "a.test"), "--origin", site(t))
	leaving, staying := start(t, flags...), start(t, flags...)
	target := &balancer{node: leaving}
	client := http2Client(t, target)

	var clients, begun sync.WaitGroup
	var stopped atomic.Bool
	for range 16 {
		begun.Add(1)
		clients.Go(func() {
			under := sync.OnceFunc(begun.Done)
			defer under()
			for last := false; !last; under() {
				last = stopped.Load()
				resp, err := client.Get("https://a.test/large")
				if err != nil {
					t.Error(err)
					return
				}
				got, err := io.ReadAll(resp.Body)
				if resp.Body.Close(); err != nil || len(got) != 20_000 {
					t.Errorf("%d with %d bytes: %v", resp.StatusCode, len(got), err)
				}
			}
		})
	}
	begun.Wait()
	target.switchTo(staying)
	leaving.server.Shutdown(t.Context())
	stopped.Store(true)
	clients.Wait()
}

func BenchmarkTLSHit(b *testing.B) {
	n := start(b, append(tlsFlags(b, "a.test"), "--origin", site(b))...)
	hit := hitterOn(b, dialTLS(b, n), "GET /small"+browser+"\r\n", "END")
	hit()
	b.ReportAllocs()
	for b.Loop() {
		hit()
	}
}
