package config

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/coldframe-cache/coldframe/internal/http/certs"
)

const maxPEM = 1 << 20

// TLS is what may come before HTTP on a client's connection.
type TLS struct {
	// Listen is "" for no TLS.
	Listen string
	// Certificates is nil without Listen, and on a pure shield.
	Certificates *certs.Set
	// Proxies begin their connections with a PROXY header.
	Proxies []netip.Prefix

	certFiles, keyFiles []string
}

func (f *Flags) declareTLS() {
	t := &f.config.TLS
	one(f, &t.Listen, "listen-tls", "", "the `address` for clients with TLS, by HTTP/1.1 or HTTP/2; a pure shield does not open it", parseListen)
	many(f, &t.certFiles, "tls-cert", "PEM `files`, each a certificate and its chain; SNI chooses, and the first is the default", text)
	many(f, &t.keyFiles, "tls-key", "PEM `files` with the keys of --tls-cert, in the same order", text)
	many(f, &t.Proxies, "proxy-protocol", "the `CIDRs` whose connections must begin with a PROXY header, v1 or v2", parseNetwork)
}

func (f *Flags) loadCertificates() error {
	t := &f.config.TLS
	switch {
	case t.Listen == "" && len(t.certFiles)+len(t.keyFiles) == 0:
		return nil
	case t.Listen == "":
		return errors.New("--tls-cert and --tls-key need an address to be used on, such as --listen-tls :8443")
	case len(t.certFiles) == 0:
		return errors.New("--listen-tls needs --tls-cert and --tls-key")
	case len(t.certFiles) != len(t.keyFiles):
		return fmt.Errorf("--tls-cert and --tls-key go in pairs, but there are %d and %d; name a file that holds both in each",
			len(t.certFiles), len(t.keyFiles))
	case !f.config.Cluster.Role.Edge():
		return nil // a shield can share the edges' configuration without having their keys
	}
	all := make([]*certs.Certificate, len(t.certFiles))
	for i := range all {
		chain, key := certs.File{Path: t.certFiles[i]}, certs.File{Path: t.keyFiles[i]}
		var err error
		if chain.PEM, err = readFile("tls-cert", chain.Path, maxPEM); err != nil {
			return err
		}
		if key.PEM, err = readFile("tls-key", key.Path, maxPEM); err != nil {
			return err
		}
		if all[i], err = certs.Parse(chain, key); err != nil {
			return err
		}
	}
	t.Certificates = certs.NewSet(all)
	return nil
}
