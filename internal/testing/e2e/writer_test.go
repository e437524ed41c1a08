package e2e

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
)

// errClosed is how a message ends that has closed its connection on purpose.
var errClosed = errors.New("closed by the script")

// writer plays the parts of one message onto a connection, each as it comes.
type writer struct {
	conn  net.Conn
	gates *gates
	// method is that of the request that this message answers, if it does.
	method string
	// continued, if set, is waited for between the head and the body.
	continued <-chan struct{}

	chunked, unframed, noBody bool
	offset                    int
	trailer                   string
}

// write sends the message. A request's first part is of the kind "line".
func (w *writer) write(ctx context.Context, parts []part) error {
	for len(parts) > 0 {
		p := parts[0]
		parts = parts[1:]
		var err error
		switch p.kind {
		case "line", "status":
			parts, err = w.head(ctx, p, parts)
		case "body":
			err = w.piece([]byte(p.text))
		case "fill":
			err = w.fill(p.text)
		case "field":
			w.trailer += p.text + "\r\n"
		case "raw":
			_, err = io.WriteString(w.conn, p.text)
		case "gate":
			err = w.gates.pass(ctx, p.text)
		case "reset":
			if tcp, ok := w.conn.(*net.TCPConn); ok {
				_ = tcp.SetLinger(0) // fails if it is closed already
			}
			fallthrough
		case "cut":
			w.conn.Close()
			err = errClosed
		}
		if err != nil {
			return err
		}
	}
	return w.finish()
}

// head sends a start line and the fields that follow it, and returns the other parts.
func (w *writer) head(ctx context.Context, start part, parts []part) ([]part, error) {
	var head fields
	for ; len(parts) > 0 && hasPart(parts[:1], "field", "chunked", "unframed"); parts = parts[1:] {
		switch parts[0].kind {
		case "field":
			head = append(head, parts[0].text)
		case "chunked":
			w.chunked, head = true, append(head, "Transfer-Encoding: chunked")
		case "unframed":
			w.unframed = true
		}
	}

	line, sized := start.text, hasPart(parts, "body", "fill")
	if start.kind == "status" {
		status, reason, _ := strings.Cut(start.text, " ")
		code, _ := strconv.Atoi(status) // parsePart has checked it
		line = "HTTP/1.1 " + status + " " + cmp.Or(reason, http.StatusText(code))
		w.noBody, sized = bodiless(w.method, status), !bodiless("", status)
	}
	if sized && !w.chunked && !w.unframed && !head.has("Content-Length") {
		head = append(head, fmt.Sprint("Content-Length: ", bodyLength(parts)))
	}
	_, err := io.WriteString(w.conn, strings.Join(append([]string{line}, head...), "\r\n")+"\r\n\r\n")
	if err == nil && head.has("Expect") && w.continued != nil {
		select {
		case <-w.continued:
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return parts, err
}

func bodyLength(parts []part) (length int) {
	for _, p := range parts {
		switch p.kind {
		case "body":
			length += len(p.text)
		case "fill":
			size, _ := parseSize(p.text) // parseParts has checked it
			length += size
		}
	}
	return length
}

func (w *writer) fill(size string) error {
	left, err := parseSize(size)
	for left > 0 && err == nil {
		data := fill(w.offset, min(left, 64<<10))
		left -= len(data)
		err = w.piece(data)
	}
	return err
}

func (w *writer) piece(data []byte) (err error) {
	w.offset += len(data)
	switch {
	case w.noBody || len(data) == 0:
	case w.chunked:
		_, err = fmt.Fprintf(w.conn, "%x\r\n%s\r\n", len(data), data)
	default:
		_, err = w.conn.Write(data)
	}
	return err
}

func (w *writer) finish() (err error) {
	switch {
	case w.unframed:
		w.conn.Close()
		err = errClosed
	case w.chunked && !w.noBody:
		_, err = io.WriteString(w.conn, "0\r\n"+w.trailer+"\r\n")
	}
	return err
}
