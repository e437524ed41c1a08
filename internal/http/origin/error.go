package origin

import (
	"errors"
	"net"
	"syscall"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/memory"
)

// Kind is a way in which an origin fails, in words that a client may see.
type Kind string

// The kinds of failure.
const (
	Sick                Kind = "origin is sick"
	QueueFull           Kind = "too many connections"
	DNSFailure          Kind = "DNS failure"
	Refused             Kind = "connection refused"
	ConnectTimeout      Kind = "connect timeout"
	TLSFailure          Kind = "TLS failure"
	Reset               Kind = "connection reset"
	FirstByteTimeout    Kind = "first byte timeout"
	BetweenBytesTimeout Kind = "between bytes timeout"
	Garbled             Kind = "garbled response"
	HeadTooLarge        Kind = "response head over 256 KiB"
	Unreachable         Kind = "origin unreachable"
)

// Labels names each kind in metrics. Unlike the words above, these need no quoting and name no limit.
var Labels = map[Kind]string{
	Sick: "sick", QueueFull: "queue_full", DNSFailure: "dns", Refused: "refused", ConnectTimeout: "connect_timeout",
	TLSFailure: "tls", Reset: "reset", FirstByteTimeout: "first_byte_timeout", BetweenBytesTimeout: "between_bytes_timeout",
	Garbled: "garbled", HeadTooLarge: "head_too_large", Unreachable: "unreachable", OutOfMemory: "out_of_memory",
}

// Error is a fetch that got no valid response, or only part of one.
type Error struct {
	Kind Kind
	// Cause, if not nil, has details for the operator, such as addresses.
	Cause error
	// retry is set if the request may go out again on another connection.
	retry bool
}

func (e *Error) Error() string {
	if e.Cause == nil {
		return string(e.Kind)
	}
	return string(e.Kind) + ": " + e.Cause.Error()
}

func (e *Error) Unwrap() error { return e.Cause }

// KindOf returns the kind of a failure.
func KindOf(err error) Kind {
	if failure, ok := errors.AsType[*Error](err); ok {
		return failure.Kind
	}
	return Unreachable
}

func dialError(err error) *Error {
	kind := Unreachable
	switch _, isDNS := errors.AsType[*net.DNSError](err); {
	case isDNS:
		kind = DNSFailure
	case http1.IsTimeout(err):
		kind = ConnectTimeout
	case errors.Is(err, syscall.ECONNREFUSED):
		kind = Refused
	}
	return &Error{Kind: kind, Cause: err, retry: true}
}

// ioError names the failure of a read or a write, for which a timeout is of the given kind.
func ioError(err error, timeout Kind) *Error {
	kind := Reset
	switch _, isSyntax := errors.AsType[http1.SyntaxError](err); {
	case errors.Is(err, memory.ErrExhausted):
		return &Error{Kind: OutOfMemory}
	case errors.Is(err, http1.ErrTooLong):
		kind = HeadTooLarge
	case isSyntax:
		kind = Garbled
	case http1.IsTimeout(err):
		kind = timeout
	}
	return &Error{Kind: kind, Cause: err}
}
