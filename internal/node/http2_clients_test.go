package node

import (
	"crypto/sha256"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/coldframe-cache/coldframe/internal/testing/chromium"
)

// clientsPage reports to /done what a browser makes of many assets at once, an upload, an event stream and a cancelled download.
const clientsPage = `<script type=module>
const lengths = await Promise.all(Array.from({length: 300}, (_, i) => fetch('/bytes/' + i * 1000).then(r => r.text()).then(t => t.length == i * 1000)));
const upload = await fetch('/sum', {method: 'POST', body: 'x'.repeat(5e6)}).then(r => r.text());
const events = new EventSource('/events');
const event = await new Promise(resolve => events.onmessage = e => resolve(e.data));
events.close();
await (await fetch('/bytes/50000000')).body.cancel();
await fetch('/done', {method: 'POST', body: [performance.getEntriesByType('navigation')[0].nextHopProtocol, lengths.every(Boolean), upload, event].join(' ')});
</script>`

func sumOf(length int) string {
	return fmt.Sprintf("%x", sha256.Sum256([]byte(strings.Repeat("x", length))))
}

// startForClients returns a node with TLS, and what its origin is sent at /done.
func startForClients(t *testing.T) (*Node, <-chan string) {
	done, mux := make(chan string, 1), http.NewServeMux()
	mux.HandleFunc("/{$}", func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		_, _ = io.WriteString(w, "<!doctype html>"+clientsPage)
	})
	mux.HandleFunc("/bytes/{n}", func(w http.ResponseWriter, r *http.Request) {
		n, _ := strconv.Atoi(r.PathValue("n"))
		w.Header().Set("Cache-Control", "max-age=600")
		_, _ = io.WriteString(w, strings.Repeat("x", n))
	})
	mux.HandleFunc("POST /sum", func(w http.ResponseWriter, r *http.Request) {
		sum := sha256.New()
		_, _ = io.Copy(sum, r.Body)
		fmt.Fprintf(w, "%x", sum.Sum(nil))
	})
	mux.HandleFunc("POST /reject", func(w http.ResponseWriter, r *http.Request) {
		rc := http.NewResponseController(w)
		_ = rc.EnableFullDuplex()
		w.Header().Set("Content-Length", "10")
		w.WriteHeader(http.StatusRequestEntityTooLarge)
		_, _ = io.WriteString(w, "too large\n")
		_ = rc.Flush()
		_, _ = io.Copy(io.Discard, r.Body) // a reset could overtake the answer
	})
	mux.HandleFunc("/events", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		_, _ = io.WriteString(w, "data: first\n\n")
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	})
	mux.HandleFunc("POST /done", func(_ http.ResponseWriter, r *http.Request) {
		report, _ := io.ReadAll(r.Body)
		done <- string(report)
	})
	origin := httptest.NewServer(mux)
	t.Cleanup(origin.Close)
	return start(t, append(tlsFlags(t, "a.test"), "--origin", origin.URL)...), done
}

// output runs a program that must succeed, and skips the test if there is none.
func output(t *testing.T, program string, args ...string) string {
	t.Helper()
	if _, err := exec.LookPath(program); err != nil || testing.Short() {
		t.Skipf("needs %s on PATH, and is too slow for -short", program)
	}
	out, err := exec.CommandContext(t.Context(), program, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", program, args, err, out)
	}
	return string(out)
}

func TestH2spec(t *testing.T) {
	n, _ := startForClients(t)
	_, port, _ := net.SplitHostPort(n.tlsClients.Addr().String())
	// The first run's GETs are misses, at least at first. The timeout only ends a test that has failed.
	for _, path := range []string{"/", "/bytes/100"} {
		if got := output(t, "h2spec", "--strict", "--tls", "--insecure", "--timeout", "60", "--port", port, "--path", path); !strings.Contains(got, " 0 skipped, 0 failed") {
			t.Error(got)
		}
	}
}

func TestHTTP2WithCurlAndH2load(t *testing.T) {
	n, _ := startForClients(t)
	upload := filepath.Join(t.TempDir(), "upload")
	if err := os.WriteFile(upload, []byte(strings.Repeat("x", 3e6)), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, base := range []string{"https://" + n.tlsClients.Addr().String(), "http://" + n.ListenAddress()} {
		curl := []string{"--silent", "--insecure", "--noproxy", "*", "--http2-prior-knowledge", "--write-out", " %{http_version}"}
		if got := output(t, "curl", append(curl, "--data-binary", "@"+upload, base+"/sum")...); got != sumOf(3e6)+" 2" {
			t.Errorf("curl's upload to %s: %.200q", base, got)
		}
		for range 5 { // what curl does depends on how its reads fall
			if got := output(t, "curl", append(curl, "--data-binary", "@"+upload, base+"/reject")...); got != "too large\n 2" {
				t.Errorf("curl's rejected upload to %s: %.200q", base, got)
			}
		}
		for _, args := range [][]string{
			{"--window-bits", "14", "--connection-window-bits", "16", base + "/bytes/1000", base + "/bytes/100000", base + "/bytes/1000000"},
			{"--header-table-size", "0", "--data", upload, base + "/sum"},
		} {
			got := output(t, "h2load", append([]string{"--requests", "60", "--clients", "2", "--max-concurrent-streams", "10"}, args...)...)
			if !strings.Contains(got, "60 succeeded") || !strings.Contains(got, "60 2xx") || !strings.Contains(got, "Application protocol: h2") {
				t.Error(got)
			}
		}
	}
}

func TestHTTP2InBrowser(t *testing.T) {
	n, done := startForClients(t)
	if err := chromedp.Do(chromium.Start(t), chromedp.Navigate("https://"+n.tlsClients.Addr().String())); err != nil {
		t.Fatal(err)
	}
	if got, want := <-done, "h2 true "+sumOf(5e6)+" first"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
