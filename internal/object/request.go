package object

import (
	"errors"
	"io"
	"net/netip"
	"strings"
	"unsafe"
)

// Stream is a message body on its way. Read ends with io.EOF only if the body is whole.
type Stream interface {
	io.ReadCloser
	// Trailer returns the trailer fields, once Read has returned io.EOF.
	Trailer() Header
}

// ErrInterrupted marks a body that ended early through no fault of the origin's,
// so that asking again may well get the rest.
var ErrInterrupted = errors.New("body interrupted")

// Tunnel is the Stream of a 101 response: the upgraded connection, both ways.
type Tunnel interface {
	Stream
	io.Writer
	// CloseWrite tells the far end that nothing more will be written.
	CloseWrite() error
}

// Request is a client's request, on either tier.
//
// At the edge a connection reuses one Request, whose strings borrow the read
// buffer and the workspace. Whatever outlives the lookup works on a Clone.
type Request struct {
	Method string
	Host   string
	Target string
	Header Header
	// Length is the length of the body, or -1 if it is not known.
	Length int64
	// Body is nil if there is none.
	Body Stream
	// Upgrade lists the protocols that the client offers to switch to.
	Upgrade string

	// Client is the address at the other end of the socket.
	Client netip.Addr
	// Socket is both ends in full. It is shared by a connection's requests, and is nil on a shield.
	Socket *Socket
	// Protocol is the client's HTTP version, such as "1.1".
	Protocol string
	// Arrived is when the edge took the request.
	Arrived Instant
	// ID names the request in logs and to the origin. A hit that nobody records has none.
	ID string
	// Notes is nil unless somebody follows requests on this edge.
	Notes *Notes
	// Inform, if not nil, sends the requester a 1xx. It is for the goroutine
	// that serves the request.
	Inform func(Head)
	// Foretell, if not nil, tells the requester what to expect. It is for the same goroutine.
	Foretell func(Forecast)

	// Hold has the policy that the request is under, on this node.
	Hold Hold
	// Program is the digest of the VCL that the edge runs for it, or 0 for the built-in policy.
	Program uint64

	// The policy sets the rest when the edge receives the request.

	Key Key
	// Scope is the scheme and forwarded host that reach the origin.
	Scope string
	// ClientQuery is the query as the client sent it, if the policy has rewritten the one in Target.
	ClientQuery string
	// Pass makes the request skip the cache.
	Pass bool
	// Credentials is always Anonymous under VCL, which has its own rules for them.
	Credentials Credentials
	// TrustPublic lets a request with credentials fill and use the cache by the origin's headers alone.
	TrustPublic bool
	// AcceptEncoding is the client's own field, for a request that may reach the origin as it
	// was sent. Header has the normal form, which selects the variant.
	AcceptEncoding Header
	// Conditional is set if the header has a Range or a precondition.
	Conditional bool
	Terms       Terms
	// Brief is nil if the policy has nothing more to tell.
	Brief *Brief
	// Background is set on a fetch that no request waits for.
	Background bool
	// EdgeCopy, on a shield, describes the edge's usable copy, without its fields and body. It is nil if there is none.
	EdgeCopy *Copy
	// Anonymized is set on the anonymous GET that a shield makes on behalf of a request with credentials.
	Anonymized bool
	// Digest, if not nil, is that of the body which a request with credentials gets from the
	// origin. That request's fetch resolves it, and an anonymized one compares its own body with it.
	Digest *PendingDigest

	// State is the policy's own, from one of the edge's hooks to the next.
	State any
	// Workspace backs the strings that the policy makes, so that a hit allocates nothing.
	Workspace []byte
}

// Forecast is early word on whom a pending response will serve.
type Forecast struct {
	// Refusal is set if it is expected to be for the requester alone.
	Refusal Refusal
	// Vary is otherwise the fields that it is expected to vary on.
	Vary string
}

// Clone returns a request that borrows nothing.
func (r *Request) Clone() *Request {
	c := *r
	c.Workspace = nil
	// A stored copy keeps these two, and must not keep the header alive with them.
	c.Key, c.Scope = Key(strings.Clone(string(r.Key))), strings.Clone(r.Scope)

	all := r.Method + r.Host + r.Target + r.Upgrade + r.ID + r.ClientQuery + r.Protocol + string(r.AcceptEncoding) + string(r.Header)
	c.Method, all = all[:len(r.Method)], all[len(r.Method):]
	c.Host, all = all[:len(r.Host)], all[len(r.Host):]
	c.Target, all = all[:len(r.Target)], all[len(r.Target):]
	c.Upgrade, all = all[:len(r.Upgrade)], all[len(r.Upgrade):]
	c.ID, all = all[:len(r.ID)], all[len(r.ID):]
	c.ClientQuery, all = all[:len(r.ClientQuery)], all[len(r.ClientQuery):]
	c.Protocol, all = all[:len(r.Protocol)], all[len(r.Protocol):]
	c.AcceptEncoding, c.Header = Header(all[:len(r.AcceptEncoding)]), Header(all[len(r.AcceptEncoding):])
	return &c
}

// Whole returns the request that fetches the whole object for everyone: a GET
// without the client's range and preconditions. r must not borrow.
func (r *Request) Whole() *Request {
	w := *r
	w.Method, w.Conditional, w.Inform, w.State = "GET", false, nil, nil
	if r.Conditional {
		w.Header = r.Header.Drop(IsConditional)
	}
	return &w
}

// IsConditional reports whether a request field with the name asks for less than the whole object.
func IsConditional(name string) bool {
	return Is(name, "Range") || HasPrefix(name, "If-") && IsAny(name,
		"If-None-Match", "If-Modified-Since", "If-Range", "If-Match", "If-Unmodified-Since")
}

// Borrow returns b as a string without copying it. b must not change while the string is in use.
func Borrow(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }
