package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"io"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"
	"unsafe"
)

// A visit is one client's request to one of the addresses in to. The client stalls for the pause before it sends its
// last bytes, and for twice that before it reads. It returns the reply's status, or one of the outcomes below.
type visit func(ctx context.Context, to node, path string, pause time.Duration) string

const (
	// cut is a 200 that ends early, and closed a connection that ends with no reply.
	cut    = "cut"
	closed = "closed"
	hung   = "hung"
)

// visitTimeout allows for a crowd that keeps two cores busy.
const visitTimeout = 2 * time.Minute

// writeString spares each of a thousand writers its own copy of a large text.
func writeString(w io.Writer, text string) error {
	_, err := w.Write(unsafe.Slice(unsafe.StringData(text), len(text)))
	return err
}

// overHTTP1 is a request with the fields, which are in wire form, and the body.
func overHTTP1(method, fields, body string) visit {
	rest := "Host: " + siteHost + "\r\nConnection: close\r\n" + fields + "\r\n" + body
	return func(ctx context.Context, to node, path string, pause time.Duration) string {
		return converse(ctx, to.listen, method+" "+path+" HTTP/1.1\r\n", rest, pause, method != "PURGE")
	}
}

// admin posts an invalidation in JSON.
func admin(fields, body string) visit {
	rest := "Host: localhost\r\nConnection: close\r\nContent-Length: " + strconv.Itoa(len(body)) + "\r\n" + fields + "\r\n" + body
	return func(ctx context.Context, to node, _ string, pause time.Duration) string {
		return confirmed(converse(ctx, to.admin, "POST /v1/invalidate HTTP/1.1\r\n", rest, pause, false))
	}
}

// confirmed takes an invalidation that a busy member has yet to confirm for a success too.
func confirmed(status string) string { return strings.Replace(status, "202", "200", 1) }

// converse sends a request and reads to the end of the connection. With fromOrigin, a 200 must have theEnd.
func converse(ctx context.Context, addr, line, rest string, pause time.Duration, fromOrigin bool) string {
	c, err := dial(ctx, addr)
	if err != nil {
		return closed
	}
	defer c.Close()
	_ = c.SetDeadline(time.Now().Add(visitTimeout))
	// A node that refuses the request may stop reading it, so only the reply counts.
	go func() {
		held := len(rest) - min(len(rest), 20)
		_ = writeString(c, line)
		_ = writeString(c, rest[:held])
		time.Sleep(pause)
		_ = writeString(c, rest[held:])
	}()
	time.Sleep(3 * pause)
	status, err := finalStatus(c.replies)
	var last tail
	if err == nil {
		_, err = io.Copy(&last, struct{ io.Reader }{c.replies})
	}
	switch {
	case os.IsTimeout(err):
		return hung
	case status == "200" && fromOrigin && !bytes.Contains(last, []byte(theEnd)):
		return cut
	}
	return cmp.Or(confirmed(status), closed)
}

// finalStatus reads up to the first status line that is not that of a 1xx.
func finalStatus(r *bufio.Reader) (string, error) {
	for {
		line, err := r.ReadString('\n')
		if err != nil {
			return "", err
		}
		if status, ok := strings.CutPrefix(line, "HTTP/1.1 "); ok && len(status) > 3 && status[0] != '1' {
			return status[:3], nil
		}
	}
}

// A tail is the last bytes that were written to it.
type tail []byte

func (t *tail) Write(p []byte) (int, error) {
	const kept = 64
	*t = append((*t)[max(len(*t)-kept, 0):], p[max(len(p)-kept, 0):]...)
	return len(p), nil
}

// overHTTP2 is a request over TLS, on a connection of its own. With a trailer it has a body.
func overHTTP2(method string, header, trailer http.Header) visit {
	return func(ctx context.Context, to node, path string, pause time.Duration) string {
		req, err := http.NewRequestWithContext(ctx, method, "https://"+to.tls+path, nil)
		if err != nil {
			return err.Error()
		}
		if req.Host, req.Trailer = siteHost, trailer; header != nil {
			req.Header = header
		}
		if trailer != nil {
			req.Body = io.NopCloser(strings.NewReader("a"))
		}
		return roundTrip(req, pause, func(resp *http.Response, body []byte) string {
			if resp.StatusCode == http.StatusOK && !bytes.HasSuffix(body, []byte(theEnd)) {
				return cut
			}
			return strconv.Itoa(resp.StatusCode)
		})
	}
}

// rpc sends a gRPC message to the admin address. It gives gRPC's outcomes the statuses of HTTP.
func rpc(message string) visit {
	return func(ctx context.Context, to node, _ string, pause time.Duration) string {
		url := "http://" + to.admin + "/coldframe.v1.InvalidationService/Invalidate"
		req, err := http.NewRequestWithContext(ctx, http.MethodPost, url, io.NopCloser(strings.NewReader(message)))
		if err != nil {
			return err.Error()
		}
		req.Header.Set("Content-Type", "application/grpc")
		return roundTrip(req, pause, func(resp *http.Response, _ []byte) string {
			switch code := resp.Header.Get("Grpc-Status") + resp.Trailer.Get("Grpc-Status"); code {
			case "":
				return strconv.Itoa(resp.StatusCode)
			case "0":
				return "200"
			case "14": // UNAVAILABLE
				return "503"
			default:
				return "gRPC status " + code + " " + resp.Trailer.Get("Grpc-Message")
			}
		})
	}
}

func roundTrip(req *http.Request, pause time.Duration, judge func(*http.Response, []byte) string) string {
	transport := &http.Transport{TLSClientConfig: sameTLS(), Protocols: new(http.Protocols)}
	transport.Protocols.SetHTTP2(true)
	transport.Protocols.SetUnencryptedHTTP2(true)
	defer transport.CloseIdleConnections()
	resp, err := (&http.Client{Transport: transport, Timeout: visitTimeout}).Do(req)
	if os.IsTimeout(err) {
		return hung
	} else if err != nil {
		return closed
	}
	defer resp.Body.Close()
	time.Sleep(2 * pause)
	body, _ := io.ReadAll(resp.Body) // judge sees a body that is cut
	return judge(resp, body)
}
