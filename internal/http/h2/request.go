package h2

import (
	"strings"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// Malformed says why a request is not valid HTTP/2. Only its stream is at fault.
type Malformed string

func (m Malformed) Error() string { return string(m) }

const (
	errBadField           Malformed = "a field has a control character, or a name that is not a token in lower case"
	errConnectionSpecific Malformed = "HTTP/2 has no Connection, Keep-Alive, Proxy-Connection, Transfer-Encoding or Upgrade, and no TE but trailers"
	errMisplacedPseudo    Malformed = "a pseudo-header field is repeated, or comes after another kind of field"
	errBadPseudo          Malformed = "the request lacks a valid :method, :scheme or :path"
	errTwoHosts           Malformed = "the request has more than one Host"
)

// RequestHead rewrites a request's fields as an HTTP/1.1 head, so that the same code takes and refuses the
// requests of both protocols. It keeps its buffers from one request to the next.
type RequestHead struct {
	// Text is the head, with the empty line that ends it.
	Text []byte

	// fields has the ordinary lines. aside has the pseudo-header fields' values and the host, and cookies the joined Cookie.
	fields, aside, cookies []byte
	pseudo                 [pseudoKinds]span
	// hasLength is set by a Content-Length, and pastPseudo by any field that is not a pseudo-header.
	hasLength, pastPseudo bool
	hasBody               bool
}

// span is a part of RequestHead.aside.
type span struct {
	start, end int32
	set        bool
}

// Size returns the memory that the buffers take.
func (h *RequestHead) Size() int { return cap(h.Text) + cap(h.fields) + cap(h.aside) + cap(h.cookies) }

// Method returns the request's method, or "". It lasts until the next Decode.
func (h *RequestHead) Method() string { return h.value(method) }

// Target returns the request's :path, in the same way.
func (h *RequestHead) Target() string { return h.value(path) }

func (h *RequestHead) value(k kind) string {
	return object.Borrow(h.aside[h.pseudo[k].start:h.pseudo[k].end])
}

// Decode makes Text of a block. hasBody says that the stream goes on after it. The error is Malformed or a *ConnectionError.
func (h *RequestHead) Decode(d *Decoder, block []byte, hasBody bool) error {
	*h = RequestHead{Text: h.Text[:0], fields: h.fields[:0], aside: h.aside[:0], cookies: h.cookies[:0], hasBody: hasBody}
	var malformed error
	err := d.begin(block)
	// A malformed block is decoded to its end too, since it changes the table.
	for err == nil && d.more() {
		var f field
		start := len(h.fields)
		if h.fields, f, err = d.next(h.fields); err == nil && malformed == nil {
			malformed = h.sort(f, start)
		}
	}
	switch {
	case err != nil:
		return err
	case malformed != nil:
		return malformed
	}
	return h.assemble()
}

// HasHost reports whether the request has an :authority or a Host, which may be empty.
func (h *RequestHead) HasHost() bool { return h.pseudo[authority].set }

// SetHost makes Text again with the host, after a Decode that has succeeded.
func (h *RequestHead) SetHost(host string) {
	h.setAside(authority, host)
	_ = h.assemble() // it has taken the rest before
}

// sort leaves the line at start in h.fields, or moves its value to where that belongs.
func (h *RequestHead) sort(f field, start int) error {
	value := f.value(h.fields[start:])
	if err := f.check(value); err != nil {
		return err
	}
	switch {
	case f.kind < pseudoKinds && (h.pastPseudo || h.pseudo[f.kind].set):
		return errMisplacedPseudo
	case f.kind < pseudoKinds:
		h.setAside(f.kind, value)
	case f.kind == host && h.value(authority) == "":
		h.setAside(authority, value)
	case f.kind == host && !object.Is(value, h.value(authority)):
		return errTwoHosts
	case f.kind == host:
	case f.kind == cookie && len(h.cookies) == 0:
		h.cookies = append(append(h.cookies, "Cookie: "...), value...)
	case f.kind == cookie:
		h.cookies = append(append(h.cookies, "; "...), value...)
	default:
		h.hasLength, start = h.hasLength || f.kind == contentLength, len(h.fields)
	}
	h.fields, h.pastPseudo = h.fields[:start], f.kind >= pseudoKinds
	return nil
}

// check returns why no request may have the field.
func (f field) check(value string) error {
	switch {
	case f.kind == invalid, f.badValue:
		return errBadField
	case f.kind == connectionSpecific, f.kind == te && value != "" && !object.Is(value, "trailers"):
		return errConnectionSpecific
	}
	return nil
}

func (h *RequestHead) setAside(k kind, value string) {
	start := len(h.aside)
	h.aside = append(h.aside, value...)
	h.pseudo[k] = span{int32(start), int32(len(h.aside)), true}
}

func (h *RequestHead) assemble() error {
	verb, target := h.Method(), h.Target()
	switch s := h.value(scheme); {
	case verb == "CONNECT" && !h.pseudo[scheme].set && !h.pseudo[path].set:
		target = h.value(authority)
	case s != "https" && s != "http", target != "*" && !strings.HasPrefix(target, "/"):
		return errBadPseudo
	}
	if verb == "" || http1.TokenLen(verb) != len(verb) || strings.Contains(target, " ") {
		return errBadPseudo
	}
	text := append(append(append(h.Text[:0], verb...), ' '), target...)
	text = append(append(append(text, " HTTP/1.1\r\nHost: "...), h.value(authority)...), "\r\n"...)
	if text = append(text, h.fields...); len(h.cookies) > 0 {
		text = append(append(text, h.cookies...), "\r\n"...)
	}
	if h.hasBody && !h.hasLength {
		text = append(text, "Transfer-Encoding: chunked\r\n"...)
	}
	text = append(text, "\r\n"...)
	h.Text = text
	return nil
}

// Trailer decodes a request's trailer. The error is Malformed or a *ConnectionError.
func (d *Decoder) Trailer(block []byte) (object.Header, error) {
	var lines []byte
	var malformed error
	err := d.begin(block)
	for err == nil && d.more() {
		var f field
		start := len(lines)
		if lines, f, err = d.next(lines); err != nil || malformed != nil {
			continue
		}
		if malformed = f.check(f.value(lines[start:])); f.kind < pseudoKinds {
			malformed = errMisplacedPseudo
		}
	}
	if err != nil {
		return "", err
	}
	return object.Header(object.Borrow(lines)), malformed
}
