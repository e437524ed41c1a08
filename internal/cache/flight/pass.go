package flight

import (
	"context"
	"sync"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// An upload that is making progress, or waits for its client, does not wait for the next hop. So a
// request with a body over smallUpload is in the waiting room only after uploadPause without a read of that.
const (
	smallUpload = 64 << 10
	uploadPause = time.Second
)

// Pass calls fetch for a request that skips the cache, and keeps the request in the waiting room until
// the head has come. It fails with memory.ErrExhausted if the request is shed.
func (g *Group) Pass(ctx context.Context, req *object.Request,
	fetch func(context.Context, *object.Request) (*object.Response, error),
) (resp *object.Response, err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer func() {
		if resp == nil || resp.Stream == nil {
			cancel(nil)
		}
	}()
	w := &passWait{enter: func() *memory.Ticket { return g.room().EnterRequest(ctx, req, g.limits.FetchCost(req), cancel) }}
	defer w.end()
	sent := req
	if _, buffered := req.Body.(*object.Buffered); buffered || req.Length >= 0 && req.Length <= smallUpload {
		w.begin()
	} else {
		sent = new(*req)
		sent.Body, w.Stream = w, req.Body
		w.setReading(false)
	}
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}

	resp, err = fetch(ctx, sent)
	w.end()
	switch {
	case ctx.Err() != nil:
		if resp != nil {
			resp.Close()
		}
		return nil, context.Cause(ctx)
	case err == nil && resp.Stream != nil:
		resp.Stream = object.OnClose(resp.Stream, func() { cancel(nil) })
	}
	return resp, err
}

// passWait is the place of a pass in the waiting room. For a long upload it is also the request's
// body, so that it can leave that place for each read.
type passWait struct {
	object.Stream
	enter func() *memory.Ticket

	mu     sync.Mutex
	ticket *memory.Ticket
	// pause runs between two reads of the upload.
	pause          *time.Timer
	reading, ended bool
}

func (w *passWait) begin() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.ticket == nil && !w.reading && !w.ended {
		w.ticket = w.enter()
	}
}

func (w *passWait) end() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.ended = true
	w.leave()
}

// leave returns the ticket, and stops the timer that would take one. w.mu is held.
func (w *passWait) leave() {
	if w.pause != nil {
		w.pause.Stop()
	}
	if w.ticket != nil {
		w.ticket.Leave()
		w.ticket = nil
	}
}

func (w *passWait) setReading(reading bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.reading = reading; reading {
		w.leave()
	} else if !w.ended {
		w.pause = time.AfterFunc(uploadPause, w.begin)
	}
}

func (w *passWait) Read(p []byte) (int, error) {
	w.setReading(true)
	defer w.setReading(false)
	return w.Stream.Read(p)
}

// Passed completes the answer to a request that skipped the cache. If that may
// have changed the object, the key's copies go (RFC 9111, 4.4), and a fetch for it
// that is under way is neither stored nor joined by later requests.
func (g *Group) Passed(req *object.Request, resp *object.Response) {
	resp.Report.Outcome, resp.Report.Forward = object.Pass, object.ForwardMethod
	if req.Method == "GET" || req.Method == "HEAD" {
		resp.Report.Forward = object.ForwardBypass
	}
	if resp.Failed() {
		resp.Report.Outcome = object.Error
	}
	// A policy that makes its own keys also does its own invalidating.
	if req.Safe() || resp.Copy.Status >= 400 || req.Key.Opaque() {
		return
	}
	if g.Displace(req.Key) {
		resp.Displaced = true
	}
}

// Displace removes the key's copies from this node, because an unsafe request has changed
// the object. It reports whether there was a copy, or a fetch that requests were sharing.
func (g *Group) Displace(key object.Key) (had bool) {
	// Most such requests are for URLs that are never cached, and must not flood the log.
	g.mu.Lock()
	flights := g.byKey[key]
	g.mu.Unlock()
	if flights.count > 0 || g.store.Has(key) {
		if rule, err := purge.Keys(string(key)); err == nil {
			return g.log.Local(rule).Stored > 0 || len(flights.open) > 0
		}
	}
	g.store.Displace(key) // the successor may hold what this node has evicted
	return false
}
