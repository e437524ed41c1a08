package node

import (
	"net/http"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/admin"
	"github.com/coldframe-cache/coldframe/internal/http/server"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// healthPath answers one path as /readyz does, for load balancers that can only check the port they use.
type healthPath struct {
	server.Handler
	path  string
	ready func() bool
}

func withHealthPath(h server.Handler, path string, ready func() bool) server.Handler {
	if path == "" {
		return h
	}
	return &healthPath{h, path, ready}
}

func (h *healthPath) Lookup(req *object.Request, reply *object.Reply) bool {
	if rest, ok := strings.CutPrefix(req.Target, h.path); !ok || rest != "" && rest[0] != '?' {
		return h.Handler.Lookup(req, reply)
	}
	status, text := admin.Readiness(h.ready())
	reply.Say(status, http.StatusText(status), text)
	return true
}
