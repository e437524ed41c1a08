// Package panics keeps a bug that one request meets from ending the process.
//
// Every goroutine that does a request's work defers Recover. The loops that keep
// a node's own state do not: after a panic there, a restart is the safe answer.
package panics

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"runtime/debug"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// Err is the failure of work that a panic has ended. A client may see its text.
var Err = errors.New("internal error")

// Like the runtime's own figures, these belong to the process and not to a node.
var (
	count atomic.Uint64
	// lines keeps a client that has found a bug from filling the disk with stacks.
	lines = rate.NewLimiter(1, 10)
)

// Count returns how many panics the process has survived.
func Count() uint64 { return count.Load() }

// Recover must be deferred itself. It stops a panic, counts it, and writes it to
// the default log. Then it calls abandon, if that is not nil, to let go of what the work held.
func Recover(abandon func()) {
	p := recover()
	if p == nil {
		return
	}
	if n := count.Add(1); lines.Allow() {
		slog.Error("panic in a request; please report this bug", "panic", p, "count", n, "stack", string(debug.Stack()))
	}
	if abandon != nil {
		abandon()
	}
}

// Response returns the failure that answers the request whose work has panicked.
// That request may be the cause, so any others that wait try for themselves.
func Response() *object.Response {
	var reply object.Reply
	reply.Say(503, "Service Unavailable", "the cache has met a bug, and logged it")
	reply.Header += object.DateField(time.Now()) +
		"Retry-After: 5\r\n" + object.Field(object.CauseField, Err.Error())
	c := &object.Copy{Kind: object.Failure, Head: reply.Head, Body: reply.Body, Length: reply.Length}
	c.SetCause(Err.Error())
	return &object.Response{Copy: c, Refusal: object.RequestSpecific, Report: object.Report{Outcome: object.Error}}
}

// Unary is a grpc.UnaryServerInterceptor. gRPC recovers from nothing by itself.
func Unary(ctx context.Context, req any, _ *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (_ any, err error) {
	defer Recover(func() { err = status.Error(codes.Internal, Err.Error()) })
	return handler(ctx, req)
}

// Stream is a grpc.StreamServerInterceptor.
func Stream(server any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handler grpc.StreamHandler) (err error) {
	defer Recover(func() { err = status.Error(codes.Internal, Err.Error()) })
	return handler(server, stream)
}

// Handler counts and logs the panics of next, which net/http would only print.
func Handler(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// net/http takes this one as the order to cut the reply, and says nothing.
		defer Recover(func() { panic(http.ErrAbortHandler) })
		next.ServeHTTP(w, r)
	})
}
