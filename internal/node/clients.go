package node

import (
	"crypto/tls"
	"net/http"
	"strings"
	"time"

	"github.com/coldframe-cache/coldframe/internal/admin"
	"github.com/coldframe-cache/coldframe/internal/config"
	"github.com/coldframe-cache/coldframe/internal/http/certs"
	"github.com/coldframe-cache/coldframe/internal/http/server"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// serveClients answers on --listen and --listen-tls.
func (n *Node) serveClients() {
	c := n.config
	n.server = server.Serve(n.clients, n.generations.HandlerFor, server.Limits{
		IdleTimeout: c.IdleTimeout, MaxConnections: c.MaxClients, Descriptors: n.descriptors,
		Budget: n.cache.Budget, Proxies: c.TLS.Proxies, Requests: n.requests,
	}, n.metrics, n.log)
	if n.tlsClients == nil {
		return
	}
	n.useCertificates(c.TLS.Certificates)
	n.server.ServeTLS(n.tlsClients, func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
		return n.certificates.Load().Choose(hello, time.Now()), nil
	}, n.Cluster.TicketKeys())
	n.log.Info("serving TLS", "listen", n.tlsClients.Addr().String())
}

// useCertificates gives every handshake from now on the set, unless that is nil. Open connections go on.
func (n *Node) useCertificates(set *certs.Set) {
	if set == nil {
		return
	}
	n.certificates.Store(set)
	// Neither is an error: one lapsed site must not keep the others from starting.
	for _, c := range set.All {
		switch now := time.Now(); {
		case now.After(c.Leaf.NotAfter):
			n.log.Warn("a certificate has expired", "file", c.Path, "expired", c.Leaf.NotAfter)
		case now.Before(c.Leaf.NotBefore):
			n.log.Warn("a certificate is not valid yet", "file", c.Path, "from", c.Leaf.NotBefore)
		}
	}
}

// clientHandler puts what the node answers by itself on --listen around the edge.
func (n *Node) clientHandler(c *config.Config) server.Handler {
	var h server.Handler = n.edge
	if c.HealthPath != "" {
		h = &healthPath{h, c.HealthPath, n.Cluster.Ready}
	}
	if c.VCL != nil {
		return h // the file decides what a PURGE is
	}
	return n.purgeAPI(c).Listen(h)
}

// healthPath answers one path as /readyz does, for load balancers that can only check the port they use.
type healthPath struct {
	server.Handler
	path  string
	ready func() bool
}

func (h *healthPath) Lookup(req *object.Request, reply *object.Reply) bool {
	if rest, ok := strings.CutPrefix(req.Target, h.path); !ok || rest != "" && rest[0] != '?' {
		return h.Handler.Lookup(req, reply)
	}
	status, text := admin.Readiness(h.ready())
	reply.Say(status, http.StatusText(status), text)
	return true
}
