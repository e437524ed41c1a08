package http1

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http/httputil"
	"strconv"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// The framings of a body whose length is not stated.
const (
	Chunked    int64 = -1
	UntilClose int64 = -2
)

// MaxTrailer is the length of the longest trailer that is taken.
const MaxTrailer = 64 << 10

// LineEnds counts the lines that end in a bare line feed, and those that end in CRLF.
func LineEnds(s string) (bare, proper int) {
	proper = strings.Count(s, "\r\n")
	return strings.Count(s, "\n") - proper, proper
}

// ContentLength returns the length that the header states, or -1 if it states none.
func ContentLength(h object.Header) (int64, error) {
	length := int64(-1)
	for value := range h.Values("Content-Length") {
		for member := range strings.SplitSeq(value, ",") {
			n, err := strconv.ParseUint(object.Trim(member), 10, 63)
			if err != nil || length >= 0 && int64(n) != length {
				return 0, SyntaxError("Content-Length is not one number")
			}
			length = int64(n)
		}
	}
	return length, nil
}

// BodyReader reads one message's body and no further. It returns io.EOF along
// with the last bytes when it can, and only if the body is whole.
type BodyReader struct {
	// Reserve, if not nil, is called before a trailer outgrows the reader's buffer, and can
	// refuse it. Unless it does, Release, if not nil, is called once the trailer has been parsed.
	Reserve func() error
	Release func()

	src    *bufio.Reader
	chunks io.Reader
	// left is what remains of a stated length, or else the framing.
	left    int64
	trailer object.Header
	err     error
}

// NewBodyReader returns a reader of a body of the length, or Chunked, or UntilClose.
func NewBodyReader(src *bufio.Reader, framing int64) *BodyReader {
	b := &BodyReader{src: src, left: framing}
	switch framing {
	case Chunked:
		b.chunks = httputil.NewChunkedReader(src)
	case 0:
		b.err = io.EOF
	}
	return b
}

func (b *BodyReader) Read(p []byte) (n int, err error) {
	if b.err != nil || len(p) == 0 {
		return 0, b.err
	}
	switch b.left {
	case UntilClose:
		n, b.err = b.src.Read(p)
	case Chunked:
		if n, b.err = b.chunks.Read(p); errors.Is(b.err, io.EOF) {
			b.err = b.readTrailer()
		}
	default:
		n, err = b.src.Read(p[:min(int64(len(p)), b.left)])
		if b.left -= int64(n); b.left == 0 {
			b.err = io.EOF
		} else {
			b.err = Unexpected(err)
		}
	}
	return n, b.err
}

func (b *BodyReader) readTrailer() error {
	section, err := ReadHead(b.src, MaxTrailer, nil, b.Reserve)
	if len(section) > b.src.Size() && b.Release != nil {
		defer b.Release()
	}
	if err != nil {
		return err
	}
	// Like a chunk's line: a proxy in front may not take a bare line feed for the body's end.
	if bare, _ := LineEnds(object.Borrow(section)); bare > 0 {
		return SyntaxError("a line of the trailer does not end in CRLF")
	}
	fields, err := ParseFields(object.Borrow(section), false)
	if err != nil {
		return err
	}
	b.trailer = SafeTrailer(fields)
	return io.EOF
}

// SafeTrailer drops the fields by which a trailer could say what the head was checked for.
func SafeTrailer(fields object.Header) object.Header {
	return fields.Drop(func(name string) bool {
		return object.HopByHop(name) || object.BeginsAlike(name, "X-Forwarded-") ||
			object.IsAny(name, "Content-Length", "Host", "Forwarded", "Set-Cookie", "Cookie", "Authorization")
	})
}

// Trailer returns the trailer fields, once Read has returned io.EOF.
func (b *BodyReader) Trailer() object.Header { return b.trailer }

// AppendFraming appends the field that announces a body of the length, or a chunked one.
func AppendFraming(dst []byte, length int64) []byte {
	if length == Chunked {
		return append(dst, "Transfer-Encoding: chunked\r\n"...)
	}
	return append(strconv.AppendInt(append(dst, "Content-Length: "...), length, 10), "\r\n"...)
}

// Frame returns what to write for a piece of a body.
func Frame(piece []byte, chunked, last bool, trailer object.Header) net.Buffers {
	var out net.Buffers
	switch {
	case len(piece) == 0:
	case chunked:
		size := append(strconv.AppendInt(nil, int64(len(piece)), 16), "\r\n"...)
		out = append(out, size, piece, []byte("\r\n"))
	default:
		out = append(out, piece)
	}
	if chunked && last {
		out = append(out, []byte("0\r\n"+trailer+"\r\n"))
	}
	return out
}
