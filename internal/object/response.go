package object

import (
	"bytes"
	"context"
	"syscall"
	"time"
)

// Response is a tier's answer to one request, and what may be done with it.
type Response struct {
	Copy *Copy
	// Stream is the body on its way, which the receiver must close. If it is nil, Copy.Body is whole.
	Stream Stream
	// Personal holds fields for the requester alone, such as the Set-Cookie of a 304.
	Personal Header

	// Share lets requests other than the requester have the answer.
	Share bool
	// Store lets a tier store it.
	Store bool
	// Refusal says why Share or Store is not set.
	Refusal Refusal
	// Stale is the stale tag.
	Stale bool
	// Absence, if set, is all that the response says.
	Absence Absence
	// Hits is Copy.CountHit's result, or 0 if the response was fetched for this request.
	Hits int64

	// Final is set on a failure that is to be delivered even if a copy is usable.
	Final bool
	// MarkFor, if positive, is how long the refusal holds for later requests. With MarkPass they skip the cache.
	MarkFor  time.Duration
	MarkPass bool

	// SeemsPublic is set on the answer to a request that went to the origin as it was sent, if
	// a copy like it could have served that request. It does not leave the shield.
	SeemsPublic bool

	// RetiredAt, on a shield's failure, is the latest that the shield can have retired the key, or 0 if it never has.
	RetiredAt Instant
	// AfterNote, if not nil, is called by the flight once the store has the response's marker, and before any waiter has the response.
	AfterNote func()

	// Displaced is set if the request has changed an object of which a tier had a copy, or a fetch under way.
	Displaced bool

	// Report is how this tier came by the answer.
	Report Report
	// Upstream is the Cache-Status member of the tier behind this one.
	Upstream string
	// Notes is what the policy has had to say during the fetch.
	Notes []string
}

// Close releases the body of a response that will not be read.
func (r *Response) Close() {
	if r.Stream != nil {
		r.Stream.Close()
	}
}

// Body returns the body as a stream, whether or not it is whole.
func (r *Response) Body() Stream {
	if r.Stream != nil {
		return r.Stream
	}
	return r.Copy.Reader()
}

// Failed reports whether the response stands for a failed fetch.
func (r *Response) Failed() bool { return r.Copy.Kind == Failure }

// Reply is what a client is sent. A connection reuses one.
type Reply struct {
	Head
	// Extra holds the fields made for this one reply, in wire form.
	Extra []byte
	// Length is the length of the body, sent or not, or -1 if it is not known.
	Length  int64
	Body    []byte
	Trailer Header
	// Stream, if not nil, takes the place of Body and Trailer. The receiver closes it.
	Stream Stream
	// HiddenSize is the length of the copy's hidden fields. They are not sent, but the head keeps them alive.
	HiddenSize int
	// Outcome names how the cache came by the reply. It is empty if the edge has made it up.
	Outcome string
	// Last closes the client's connection afterwards.
	Last bool
	// Source, if it has a Lender, is where Body has come from.
	Source Source
}

// Source is a large copy, and the request that it answers.
type Source struct {
	Lender  Lender
	Request *Request
	Copy    *Copy
}

// Lender spares a slow client from holding a whole body, which eviction could then not free.
type Lender interface {
	// Lend returns rest, which is not empty, as a stream that keeps neither it nor the
	// source alive, and that ends when ctx does. It returns nil if rest is no part of the copy.
	Lend(ctx context.Context, from Source, rest []byte) Stream
	// Twin returns a file that has part, which is not empty, at the offset. It returns nil unless the
	// copy is hot. The file is not the caller's, and is closed when the copy leaves the store, if not before.
	Twin(from Source, part []byte) (file syscall.RawConn, offset int)
}

// Reset empties the reply and keeps its buffer.
func (r *Reply) Reset() { *r = Reply{Extra: r.Extra[:0]} }

// Take leaves the reply with no body, and returns that as a stream, which the caller must close.
func (r *Reply) Take() Stream {
	body := r.Stream
	if body == nil {
		body = wholeBody{bytes.NewReader(r.Body), r.Trailer}
	}
	r.Length, r.Body, r.Trailer, r.Stream = 0, nil, "", nil
	return body
}

// Add appends a field to Extra.
func (r *Reply) Add(name, value string) {
	r.Extra = append(r.Extra, name...)
	r.Extra = append(r.Extra, ": "...)
	r.Extra = append(r.Extra, value...)
	r.Extra = append(r.Extra, "\r\n"...)
}

// Say makes the reply a line of plain text from the cache itself.
func (r *Reply) Say(status int, reason, text string) {
	r.Reset()
	r.Head = Head{Status: status, Reason: reason, Header: "Content-Type: text/plain; charset=utf-8\r\n" +
		"Cache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n"}
	r.Body = []byte(text + "\n")
	r.Length = int64(len(r.Body))
}

// Bodiless reports whether a response with the status never has a body.
func Bodiless(status int) bool { return status < 200 || status == 204 || status == 304 }
