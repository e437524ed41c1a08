package node

import (
	"crypto/tls"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/http/certs/certtest"
)

func TestReloadChangesCertificateAndTokenTogether(t *testing.T) {
	dir := t.TempDir()
	pair, tokenFile := filepath.Join(dir, "site"), filepath.Join(dir, "token")
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	write := func(name string) {
		check(certtest.Spec{Names: []string{name}}.Write(pair))
		check(os.WriteFile(tokenFile, []byte("token of "+name), 0o600))
	}
	write("old.test")
	n := start(t, "--origin", site(t), "--admin-token-file", tokenFile,
		"--listen-tls", "127.0.0.1:0", "--tls-cert", pair+".pem", "--tls-key", pair+".key")
	dial := func() *tls.Conn {
		c, err := tls.Dial("tcp", n.tlsClients.Addr().String(), &tls.Config{InsecureSkipVerify: true})
		check(err)
		t.Cleanup(func() { c.Close() })
		return c
	}
	want := func(name, other string) {
		t.Helper()
		if got := dial().ConnectionState().PeerCertificates[0].DNSNames[0]; got != name {
			t.Errorf("the certificate is for %s, want %s", got, name)
		}
		for of, status := range map[string]int{name: 200, other: 403} {
			req, err := http.NewRequest("GET", "http://"+n.AdminAddress()+"/v1/cluster", nil)
			check(err)
			req.Close = true
			req.Header.Set("Authorization", "Bearer token of "+of)
			resp, err := http.DefaultClient.Do(req)
			check(err)
			if resp.Body.Close(); resp.StatusCode != status {
				t.Errorf("the token of %s got %d, want %d", of, resp.StatusCode, status)
			}
		}
	}
	open := dial()

	// A renewal that is half written.
	oldKey, err := os.ReadFile(pair + ".key")
	check(err)
	write("new.test")
	check(os.WriteFile(pair+".key", oldKey, 0o600))
	if r := n.Reload(); r.Applied || !strings.Contains(r.Error, "site.key") {
		t.Errorf("with the key of another certificate: %+v", r)
	}
	want("old.test", "new.test")

	write("new.test")
	if r := n.Reload(); !r.Applied || r.Old != r.New {
		t.Errorf("with a new certificate and token, which are no policy: %+v", r)
	}
	want("new.test", "old.test")

	_, err = open.Write([]byte("GET /small HTTP/1.1\r\nHost: old.test\r\n\r\n"))
	check(err)
	head := make([]byte, 12)
	if _, err := open.Read(head); err != nil || string(head) != "HTTP/1.1 200" {
		t.Errorf("a connection from before got %q, %v", head, err)
	}
}
