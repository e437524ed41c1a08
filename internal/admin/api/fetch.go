package api

import (
	"context"
	"io"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/object"
)

const fetchTimeout = 20 * time.Second

// fetch sends the request through the edge as a client's would go.
func (c *Console) fetch(ctx context.Context, req *object.Request) *Fetch {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	f, began := &Fetch{Header: []string{}}, time.Now()
	var reply object.Reply
	var err error
	edge := c.node.Edge(req)
	defer req.PolicyRef.Release()
	if !edge.Lookup(req, &reply) {
		err = edge.Fetch(ctx, req.Clone(), &reply)
	}
	if err == nil {
		f.Status = reply.Status
		for name, value := range (reply.Header + object.Header(reply.Extra)).All() {
			if object.Is(name, "Set-Cookie") {
				value = object.CookieName(value) + "=…" // this output ends up in tickets
			}
			f.Header = append(f.Header, name+": "+value)
		}
		body := reply.Take()
		defer body.Close()
		if !freshness.IsEventStream(reply.Header) {
			// One byte more than is stored shows all that there is to show.
			f.Bytes, err = io.Copy(io.Discard, io.LimitReader(body, c.node.Cache.MaxObject+1))
		}
	}
	if f.Seconds = seconds(time.Since(began)); err != nil && ctx.Err() != nil {
		f.Error = "no whole response within " + fetchTimeout.String()
	} else if err != nil {
		f.Error = err.Error()
	}
	return f
}
