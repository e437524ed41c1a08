package e2e

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"flag"
	"fmt"
	"os"
	"time"

	"github.com/coldframe-cache/coldframe/internal/http/certs/certtest"
)

// privateTLS makes an authority, writes it to NAME-ca.pem, and returns a server
// with a certificate from it. The server answers only those who ask for NAME.test.
func (w *world) privateTLS(name string) *tls.Config {
	host := name + ".test"
	authority := w.issue(&x509.Certificate{
		Subject: pkix.Name{CommonName: "private authority"},
		IsCA:    true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}, nil)
	leaf := w.issue(&x509.Certificate{DNSNames: []string{host}}, authority)
	encoded := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: authority.Leaf.Raw})
	w.ts.Check(os.WriteFile(w.ts.MkAbs(name+"-ca.pem"), encoded, 0o600))

	return &tls.Config{GetCertificate: func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		if hello.ServerName != host {
			return nil, fmt.Errorf("no certificate for %q", hello.ServerName)
		}
		return leaf, nil
	}}
}

// issue returns a certificate that signs itself if there is no issuer.
func (w *world) issue(template *x509.Certificate, issuer *tls.Certificate) *tls.Certificate {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	w.ts.Check(err)
	if issuer == nil {
		issuer = &tls.Certificate{Leaf: template, PrivateKey: key}
	}
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(time.Hour)
	der, err := x509.CreateCertificate(rand.Reader, template, issuer.Leaf, key.Public(), issuer.PrivateKey)
	w.ts.Check(err)
	leaf, err := x509.ParseCertificate(der)
	w.ts.Check(err)
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}
}

func (w *world) cmdCertificate(args []string) error {
	var spec certtest.Spec
	var expired bool
	args = w.options(args, func(f *flag.FlagSet) { f.BoolVar(&expired, "expired", false, "") })
	w.need(len(args) >= 2, "certificate [-expired] NAME HOST...")
	if spec.Names = args[1:]; expired {
		spec.NotAfter = time.Now().Add(-time.Hour)
	}
	return spec.Write(w.ts.MkAbs(args[0]))
}
