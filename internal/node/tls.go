package node

import (
	"crypto/tls"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/coldframe-cache/coldframe/internal/http/certs"
)

// secure is --listen-tls. Its listener is nil if the node has none.
type secure struct {
	listener     net.Listener
	certificates atomic.Pointer[certs.Set]
}

func (n *Node) listenTLS() error {
	if n.config.TLS.Certificates == nil {
		return nil
	}
	l, err := net.Listen("tcp", n.config.TLS.Listen)
	if err != nil {
		return fmt.Errorf("--listen-tls: %w", err)
	}
	n.secure.listener, n.undo = l, append(n.undo, func() { l.Close() })
	return nil
}

func (n *Node) serveTLS() {
	if n.secure.listener == nil {
		return
	}
	n.useCertificates(n.config.TLS.Certificates)
	n.server.ServeTLS(n.secure.listener, func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		return n.secure.certificates.Load().Choose(hello, time.Now()), nil
	})
	n.log.Info("serving TLS", "listen", n.secure.listener.Addr().String())
}

// useCertificates gives every handshake from now on the set, unless that is nil. Open connections go on.
func (n *Node) useCertificates(set *certs.Set) {
	if set == nil {
		return
	}
	n.secure.certificates.Store(set)
	// Neither is an error: one lapsed site must not keep the others from starting.
	for c := range set.All() {
		switch now := time.Now(); {
		case now.After(c.Leaf.NotAfter):
			n.log.Warn("a certificate has expired", "file", c.Path, "expired", c.Leaf.NotAfter)
		case now.Before(c.Leaf.NotBefore):
			n.log.Warn("a certificate is not valid yet", "file", c.Path, "from", c.Leaf.NotBefore)
		}
	}
}
