package purgeapi

import (
	"context"
	"net/http"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/http/server"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// Listen returns a handler that answers PURGE, BAN and PURGEKEYS, and leaves the rest to next.
func (a *API) Listen(next server.Handler) server.Handler { return &methods{a, next} }

type methods struct {
	api  *API
	next server.Handler
}

func invalidates(method string) bool {
	return method == "PURGE" || method == "BAN" || method == "PURGEKEYS"
}

// Lookup keeps an invalidation from next, which would rewrite the forwarding fields that Fetch must judge.
func (m *methods) Lookup(req *object.Request, reply *object.Reply) bool {
	return !invalidates(req.Method) && m.next.Lookup(req, reply)
}

func (m *methods) Fetch(ctx context.Context, req *object.Request, reply *object.Reply) error {
	if !invalidates(req.Method) {
		return m.next.Fetch(ctx, req, reply)
	}
	var a answer
	if by, err := m.api.access.onListen(req.Client, req.Header); err != nil {
		a = m.api.refuse(http.StatusForbidden, by, err)
	} else {
		a = m.api.invalidate(ctx, by, int64(len(req.Target)+len(req.Header)), func() ([]purge.Rule, error) { return m.api.access.rulesOfMethod(req) })
	}
	reply.Reset()
	reply.Status, reply.Reason = a.status, http.StatusText(a.status)
	describe(a.status, reply.Add)
	reply.Add("Date", time.Now().UTC().Format(http.TimeFormat))
	reply.SetBody(encode(a.reply))
	return nil
}
