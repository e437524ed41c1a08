package server

import (
	"errors"
	"io"
	"maps"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// parseStream reads an HTTP/2 request by writing its head as HTTP/1.1 would have it,
// so that both protocols are taken and refused by the same code.
func parseStream(r *http.Request, req *object.Request, m *replyMode) *refusal {
	head := make([]byte, 0, 512)
	for _, part := range [...]string{r.Method, " ", r.RequestURI, " HTTP/1.1\r\nHost: ", r.Host, "\r\n"} {
		head = append(head, part...)
	}
	head = appendFields(head, r.Header)
	if len(r.Trailer) > 0 {
		head = append(head, object.Field("Trailer", strings.Join(slices.Sorted(maps.Keys(r.Trailer)), ", "))...)
	}
	if r.ContentLength < 0 {
		head = append(head, "Transfer-Encoding: chunked\r\n"...)
	}
	head = append(head, "\r\n"...)

	if m.head = r.Method == "HEAD"; len(head) > maxHead && len(r.RequestURI) <= maxTarget {
		return headTooLong
	}
	if !parseFast(object.Borrow(head), req, m) {
		if refusal := parseGeneral(object.Borrow(head), req, m); refusal != nil {
			return refusal
		}
	}
	if req.Length != r.ContentLength {
		return badRequest("the request has a Content-Length, and no body")
	}
	if slices.ContainsFunc(r.Header["Host"], func(host string) bool { return !object.Is(host, r.Host) }) {
		return badRequest("the request has more than one Host")
	}
	req.Protocol = "2.0"
	return nil
}

// headCost is what a request's head takes, as net/http has it and as it is rewritten.
func headCost(r *http.Request) int64 {
	const fieldCost = 96
	cost := headCopies*len(r.RequestURI) + fieldCost*len(r.Trailer)
	if len(r.Trailer) > 0 {
		cost += headCopies * maxHead // net/http keeps a trailer from when it arrives, and does not say when that is
	}
	for name, values := range r.Header {
		for _, value := range values {
			cost += fieldCost + headCopies*(len(name)+len(value))
		}
	}
	return int64(cost)
}

// appendFields sorts the names, whose order net/http has lost. It has also joined the parts of Cookie.
func appendFields(dst []byte, h http.Header) []byte {
	for _, name := range slices.Sorted(maps.Keys(h)) {
		if name == "Host" {
			continue
		}
		for _, value := range h[name] {
			dst = append(append(append(append(dst, name...), ": "...), value...), "\r\n"...)
		}
	}
	return dst
}

// upload is the body of an HTTP/2 request. net/http ends a read when the stream ends.
type upload struct {
	request *http.Request
	pace    uploadPace

	mu  sync.Mutex
	err error
}

func (u *upload) Read(p []byte) (int, error) {
	began := object.Now()
	stall := time.AfterFunc(u.pace.left(), func() { u.request.Body.Close() })
	n, err := u.request.Body.Read(p)
	if !stall.Stop() {
		err = os.ErrDeadlineExceeded
	}
	u.pace.note(began, n)
	if err != nil && !errors.Is(err, io.EOF) {
		u.mu.Lock()
		defer u.mu.Unlock()
		u.err = err
	}
	return n, err
}

func (u *upload) Trailer() object.Header { return object.Header(appendFields(nil, u.request.Trailer)) }

func (*upload) Close() error { return nil }

// failure returns why the body cannot be read, if that is known.
func (u *upload) failure() error {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.err
}
