package main

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"path/filepath"

	"github.com/coldframe-cache/coldframe/internal/http/certs/certtest"
)

// cipherSuite is what Go chooses on a CPU with AES instructions. The peers are held to it.
const cipherSuite = tls.TLS_AES_128_GCM_SHA256

// Every server of a run has this certificate: ECDSA, on P-256.
var certificatePEM, keyPEM = certtest.Spec{Names: []string{siteHost}}.PEM()

// writeCertificate returns the path of a file with the certificate and its key.
func (in *instance) writeCertificate() (string, error) {
	path := filepath.Join(in.dir, "site.pem")
	return path, os.WriteFile(path, fmt.Appendf(nil, "%s%s", certificatePEM, keyPEM), 0o600)
}

// sameTLS refuses a server with another certificate, version or cipher.
func sameTLS() *tls.Config {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(certificatePEM)
	return &tls.Config{
		RootCAs: roots, ServerName: siteHost, MinVersion: tls.VersionTLS13,
		VerifyConnection: func(s tls.ConnectionState) error {
			if s.CipherSuite != cipherSuite {
				return fmt.Errorf("the server chose %s, want %s", tls.CipherSuiteName(s.CipherSuite), tls.CipherSuiteName(cipherSuite))
			}
			return nil
		},
	}
}
