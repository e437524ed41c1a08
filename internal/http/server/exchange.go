package server

import (
	"errors"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/accesslog"
	"github.com/coldframe-cache/coldframe/internal/observe/metrics"
)

var errAbandoned = errors.New("the connection ended before the reply")

// account follows one request at a time, in either protocol, for the metrics and the
// access log. Unless a record is wanted, a hit costs it two additions to its tally.
type account struct {
	server *Server
	tally  *metrics.Tally

	// header is as the client sent it, and borrows.
	header  object.Header
	arrived object.Instant
	record  *accesslog.Record

	// status is 0 until the reply begins. sent counts its body.
	status       int
	sent         int64
	refusal, cut error
}

// open starts the account of a request that no policy has seen yet. close must follow.
func (a *account) open(req *object.Request) {
	a.header, a.arrived, a.status, a.cut = req.Header, req.Arrived, 0, errAbandoned
	if requests := a.server.limits.Requests; requests.Wanted() {
		a.record = requests.Begin(req)
	}
}

// wait gives a request that has to wait its ID, before anything more is read from the client.
func (a *account) wait(req *object.Request) {
	if req.ID == "" {
		req.ID = accesslog.ID(a.header)
	}
}

func (a *account) waited() {
	a.server.metrics.ClientWait.Observe(object.Now().Sub(a.arrived).Seconds())
}

func (a *account) refuse(r *refusal) {
	a.server.countRefusal(r)
	a.refusal = r
}

// start notes a reply, of which the first so many bytes will be the head.
func (a *account) start(status, head int) { a.status, a.sent = status, -int64(head) }

// end notes what has come of sending the reply, and returns it.
func (a *account) end(err error) error {
	a.cut = err
	return err
}

func (a *account) close(reply *object.Reply) {
	var sent int64
	if a.status != 0 {
		sent = max(a.sent, 0)
		a.tally.Sent(a.status, sent)
	}
	if a.cut != nil {
		a.tally.Cut()
	}
	if a.record != nil {
		a.server.limits.Requests.End(a.record, &accesslog.Ending{
			Reply: reply, Status: a.status, Bytes: sent, Took: object.Now().Sub(a.arrived), Refusal: a.refusal, Cut: a.cut,
		})
	}
	a.header, a.record, a.status, a.refusal, a.cut = "", nil, 0, nil, nil
}

// nameRefused gives a request that could not be read what its first line says, for the access log.
func nameRefused(head string, req *object.Request) {
	if line, _ := http1.CutLine(head); lineRefusal(line) == nil {
		req.Method, line, _ = strings.Cut(line, " ")
		req.Target, req.Protocol, _ = strings.Cut(line, " HTTP/")
	}
}
