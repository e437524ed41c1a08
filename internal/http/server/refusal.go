package server

import (
	"errors"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/coldframe-cache/coldframe/internal/http/h2"
	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

const (
	maxTarget = 16 << 10
	maxHead   = 64 << 10
)

// refusal is the answer to a request that cannot be served. Its cause never
// quotes the request.
type refusal struct {
	status int
	cause  string
}

var (
	badRequestLine = badRequest("the request line is not a method, a target and an HTTP version")
	targetTooLong  = &refusal{414, "the request target is over the limit of 16 KiB"}
	headTooLong    = &refusal{431, "the request head is over the limit of 64 KiB"}

	outOfMemory        = &refusal{503, memory.ErrExhausted.Error()}
	tooManyConnections = &refusal{503, "the cache has too many client connections"}
	// shedLabels names those two in the metrics.
	shedLabels = map[*refusal]string{outOfMemory: "request", tooManyConnections: "connection"}
)

func badRequest(cause string) *refusal { return &refusal{400, cause} }

func (r *refusal) Error() string { return r.cause }

func (r *refusal) say(reply *object.Reply) {
	reply.Say(r.status, http.StatusText(r.status), r.cause)
	reply.Add("Date", time.Now().UTC().Format(http.TimeFormat))
	if r.status == 405 {
		reply.Add("Allow", "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS")
	}
	if r.status == 503 {
		reply.Add("Retry-After", "5")
		reply.Add(object.CauseField, r.cause)
		reply.Shed = r == outOfMemory
	}
}

// checkRequestLine spares a client that speaks something else the wait for a whole head.
func checkRequestLine(raw []byte) error {
	line, _ := http1.CutLine(string(raw))
	if r := lineRefusal(line); r != nil {
		return r
	}
	return nil
}

func lineRefusal(line string) *refusal {
	method, rest, _ := strings.Cut(line, " ")
	target, version, _ := strings.Cut(rest, " ")
	major, _, ok := http.ParseHTTPVersion(version)
	switch {
	case len(target) > maxTarget:
		return targetTooLong
	case !ok || method == "" || http1.TokenLen(method) != len(method):
		return badRequestLine
	case major != 1:
		return &refusal{505, "only HTTP/1.0 and HTTP/1.1 are spoken here"}
	}
	return nil
}

// headRefusal explains the failure to read a head, of which the part is in.
func headRefusal(part []byte, err error) *refusal {
	if r, ok := errors.AsType[*refusal](err); ok {
		return r
	}
	switch line, _ := http1.CutLine(string(part)); {
	case errors.Is(err, http1.ErrTooLong) && lineRefusal(line) == targetTooLong:
		return targetTooLong
	case errors.Is(err, http1.ErrTooLong):
		return headTooLong
	case errors.Is(err, memory.ErrExhausted):
		return outOfMemory
	case errors.Is(err, net.ErrClosed):
		return tooManyConnections // it is being closed to make room, and the reply may still get through
	case http1.IsTimeout(err):
		return &refusal{408, "the request head did not arrive within 30 s"}
	}
	return badRequest("the request head is incomplete")
}

// bodyRefusal explains the failure to read a body.
func bodyRefusal(err error) *refusal {
	switch malformed, _ := errors.AsType[h2.Malformed](err); {
	case malformed != "":
		return badRequest(string(malformed))
	case errors.Is(err, memory.ErrExhausted):
		return outOfMemory
	case http1.IsTimeout(err):
		return &refusal{408, "the request body stalled: under 1 KiB of it came in 60 s"}
	case errors.Is(err, http1.ErrTooLong):
		return &refusal{431, "the request's trailer is over the limit of 64 KiB"}
	}
	return badRequest("the request body is incomplete, or its chunks are malformed")
}
