// Package certtest makes certificates for tests.
package certtest

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"os"
	"time"
)

// Spec is a certificate that signs itself. It is ECDSA and good for a day, unless it says otherwise.
type Spec struct {
	Names    []string
	RSA      bool
	NotAfter time.Time
}

// PEM makes the certificate and its key.
func (s Spec) PEM() (certificate, key []byte) {
	var signer crypto.Signer = must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	if s.RSA {
		signer = must(rsa.GenerateKey(rand.Reader, 2048))
	}
	end := cmp.Or(s.NotAfter, time.Now().Add(24*time.Hour))
	template := &x509.Certificate{DNSNames: s.Names, NotBefore: end.Add(-48 * time.Hour), NotAfter: end}
	template.Subject.CommonName = s.Names[0]
	der := must(x509.CreateCertificate(rand.Reader, template, template, signer.Public(), signer))
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(signer))})
}

// Write makes the files path.pem and path.key.
func (s Spec) Write(path string) error {
	certificate, key := s.PEM()
	return cmp.Or(os.WriteFile(path+".pem", certificate, 0o600), os.WriteFile(path+".key", key, 0o600))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
