package node

import (
	"log/slog"
	"net/http"
	"sync"

	"github.com/coldframe-cache/coldframe/internal/admin"
	"github.com/coldframe-cache/coldframe/internal/front"
	"github.com/coldframe-cache/coldframe/internal/panics"
	"github.com/coldframe-cache/coldframe/internal/purgeapi"
)

// clientHandler puts what the node answers by itself on --listen around the edge.
func (n *Node) clientHandler(e front.Handler) front.Handler {
	h := withHealthPath(e, n.config.HealthPath, n.Cluster.Ready)
	if n.config.VCL != nil {
		return h // the file decides what a PURGE is
	}
	return n.purgeAPI().Listen(h)
}

func (n *Node) serveAdmin() {
	server := &http.Server{
		Handler:   panics.Handler(n.purgeAPI().Admin(admin.Handler(n.Cluster, n.metrics.Registry, n.config.AdminToken))),
		Protocols: purgeapi.Protocols(),
		ErrorLog:  slog.NewLogLogger(n.log.Handler(), slog.LevelWarn),
	}
	admin.Limit(server, n.copies.Budget())
	var running sync.WaitGroup
	running.Go(func() { _ = server.Serve(n.admin) }) // returns when the server is closed
	n.undo = append(n.undo, func() {
		server.Close()
		running.Wait()
	})
}

// purgeAPI is called once for each address, so that a flood on --listen leaves an operator room on --admin.
func (n *Node) purgeAPI() *purgeapi.API {
	c := n.config
	return purgeapi.New(n.Cluster, purgeapi.Access{
		Allow: c.PurgeAllow, TrustedProxies: c.Policy.TrustedProxies, PurgeToken: c.PurgeToken, AdminToken: c.AdminToken,
	}, n.log)
}
