package config

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/coldframe-cache/coldframe/internal/http/certs"
)

const maxPEM = 1 << 20

// TLS has the settings for what precedes HTTP on a client's connection: TLS and the PROXY protocol.
type TLS struct {
	// Listen is "" for no TLS.
	Listen string
	// Certificates is nil without Listen, and on a pure shield.
	Certificates *certs.Set
	// Proxies begin their connections with a PROXY header.
	Proxies []netip.Prefix

	certFiles, keyFiles []string
}

func (l *Loader) loadCertificates() error {
	t := &l.config.TLS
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
	case !l.config.Cluster.Role.Edge():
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
