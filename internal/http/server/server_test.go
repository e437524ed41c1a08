package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/iotest"
	"time"

	"go.uber.org/goleak"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/metrics"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// echo answers with the request's method, host, target and body, in the way that the target names.
type echo struct {
	fetches atomic.Int32
	// waiting is sent the context of a request for /wait, which is answered once release is closed.
	waiting chan context.Context
	release chan struct{}
}

func (*echo) Lookup(req *object.Request, _ *object.Reply) bool {
	req.Pass = !req.Safe()
	return false
}

func (e *echo) Fetch(ctx context.Context, req *object.Request, reply *object.Reply) error {
	e.fetches.Add(1)
	text := fmt.Sprintf("%s %s %s", req.Method, req.Host, req.Target)
	if req.Body != nil && req.Target != "/early" && !req.Header.Has("Unread") {
		body, err := io.ReadAll(req.Body)
		if err != nil {
			return err
		}
		text += " " + string(body) + string(req.Body.Trailer())
	}
	reply.Head = object.Head{Status: 200, Reason: "OK"}
	reply.SetBody([]byte(text))
	switch req.Target {
	case "/trailer":
		reply.Trailer = "T: 1\r\n"
	case "/stream":
		reply.Stream, reply.Length = stream{iotest.DataErrReader(strings.NewReader("abc"))}, -1
	case "/cut":
		reply.Stream, reply.Length = stream{io.MultiReader(strings.NewReader("abc"), iotest.ErrReader(io.ErrUnexpectedEOF))}, -1
	case "/panic":
		panic("a bug")
	case "/slow-body":
		e.waiting <- ctx
		reply.Stream, reply.Length = stream{gatedBody{ctx, e.release}}, 3
	case "/shed":
		outOfMemory.say(reply)
	case "/inform":
		<-e.release
		req.Requester.Inform(object.Head{Status: 103, Reason: "Early Hints"})
	case "/slow":
		<-ctx.Done()
		return ctx.Err()
	case "/wait":
		e.waiting <- ctx
		select {
		case <-e.release:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

type stream struct{ io.Reader }

func (stream) Close() error           { return nil }
func (stream) Trailer() object.Header { return "" }

func start(t *testing.T, idle time.Duration) (*Server, *echo) {
	t.Helper()
	h := &echo{waiting: make(chan context.Context, 1), release: make(chan struct{})}
	return serve(t, h, idle), h
}

func serve(t *testing.T, h Handler, idle time.Duration) *Server {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	s := Serve(l, always(h), Limits{IdleTimeout: idle}, metrics.New(), slog.New(slog.DiscardHandler))
	t.Cleanup(func() { s.Shutdown(t.Context()) })
	return s
}

func always(h Handler) HandlerFor { return func(*object.Request) Handler { return h } }

func check(t *testing.T, err error) {
	if t.Helper(); err != nil {
		t.Fatal(err)
	}
}

func send(t *testing.T, s *Server, input string) *net.TCPConn {
	t.Helper()
	c, err := net.Dial("tcp", s.listeners[0].Addr().String())
	if err == nil {
		_, err = io.WriteString(c, input)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	return c.(*net.TCPConn)
}

// talk sends the input, and returns all that comes back until the server closes.
func talk(t *testing.T, s *Server, input string) string {
	t.Helper()
	c := send(t, s, input)
	defer c.Close()
	output, err := io.ReadAll(c)
	if err != nil {
		t.Errorf("after %q: %v", output, err)
	}
	return string(output)
}

func ok(body, connection string) string {
	if connection != "" {
		connection = "Connection: " + connection + "\r\n"
	}
	return fmt.Sprintf("HTTP/1.1 200 OK\r\nContent-Length: %d\r\n%s\r\n%s", len(body), connection, body)
}

func TestConversations(t *testing.T) {
	const host, bye = " HTTP/1.1\r\nHost: h\r\n", "GET /bye HTTP/1.1\r\nHost: h\r\nConnection: close\r\n\r\n"
	const chunked = "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
	byeBye := ok("GET h /bye", "close")
	s, _ := start(t, time.Hour)
	for name, tc := range map[string][2]string{
		"the parsers alternate in a pipeline": {
			"GET /a" + host + "\r\nPOST /b" + host + "Content-Length: 2\r\n\r\nhi\r\nGET /c" + host + "\r\n" +
				"PUT /d" + host + "Transfer-Encoding: chunked\r\n\r\n2\r\nho\r\n0\r\nT: 1\r\n\r\n" + bye,
			ok("GET h /a", "") + ok("POST h /b hi", "") + ok("GET h /c", "") + ok("PUT h /d hoT: 1\r\n", "") + byeBye,
		},
		"a head longer than the buffer": {"GET /a" + host + "A: " + strings.Repeat("a", 60_000) + "\r\n\r\n" + bye, ok("GET h /a", "") + byeBye},
		"an absolute target":            {"GET http://other?q" + host + "\r\n" + bye, ok("GET other /?q", "") + byeBye},
		"bare line feeds":               {"GET /a HTTP/1.1\nHost: h\n\n" + bye, ok("GET h /a", "") + byeBye},
		"HEAD":                          {"HEAD /a" + host + "\r\nHEAD /stream" + host + "\r\n" + bye, "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nHTTP/1.1 200 OK\r\n\r\n" + byeBye},
		"a stream":                      {"GET /stream" + host + "\r\n" + bye, chunked + "3\r\nabc\r\n0\r\n\r\n" + byeBye},
		"a trailer":                     {"GET /trailer" + host + "\r\n" + bye, chunked + "e\r\nGET h /trailer\r\n0\r\nT: 1\r\n\r\n" + byeBye},
		"a cut stream has no end":       {"GET /cut" + host + "\r\n", chunked + "3\r\nabc\r\n"},
		"an unread body is no request":  {"POST /early" + host + "Content-Length: 100\r\n\r\n" + bye, ok("POST h /early", "close")},
		"HTTP/1.0": {
			"GET /a HTTP/1.0\r\nHost: h\r\nConnection: keep-alive\r\n\r\nGET /stream HTTP/1.0\r\nConnection: keep-alive\r\n\r\n",
			ok("GET h /a", "keep-alive") + "HTTP/1.1 200 OK\r\nConnection: close\r\n\r\nabc",
		},
	} {
		if got := talk(t, s, tc[0]); got != tc[1] {
			t.Errorf("%s:\n got %q\nwant %q", name, got, tc[1])
		}
	}
}

func TestRefusals(t *testing.T) {
	const get, post = "GET / HTTP/1.1\r\nHost: h\r\n", "POST / HTTP/1.1\r\nHost: h\r\n"
	s, h := start(t, time.Hour)
	for _, tc := range []struct {
		input  string
		status int
		cause  string
	}{
		{"nonsense\r\n", 400, "request line"},
		{"\x16\x03\x01\x02\x00\x01", 400, "request line"},
		{"GET /a b HTTP/1.1\r\nHost: h\r\n\r\n", 400, "request line"},
		{"GET /%zz HTTP/1.1\r\nHost: h\r\n\r\n", 400, "target"},
		{"GET /\x00 HTTP/1.1\r\nHost: h\r\n\r\n", 400, "target"},
		{"GET * HTTP/1.1\r\nHost: h\r\n\r\n", 400, "target"},
		{"GET ftp://h/ HTTP/1.1\r\nHost: h\r\n\r\n", 400, "target"},
		{"GET / HTTP/1.1\r\n\r\n", 400, "no Host"},
		{"GET / HTTP/1.1\r\nHost: a/b\r\n\r\n", 400, "Host is not"},
		{"GET / HTTP/1.1\r\nHost: %68\r\n\r\n", 400, "percent escape"},
		{"GET http://%2568/ HTTP/1.1\r\nHost: h\r\n\r\n", 400, "target"},
		{get + "Host: h\r\n\r\n", 400, "more than one Host"},
		{get + "A : b\r\n\r\n", 400, "a colon"},
		{get + "A: b\r\n c\r\n\r\n", 400, "white space"},
		{get + "A: b\x00\r\n\r\n", 400, "control character"},
		{post + "Content-Length: -1\r\n\r\n", 400, "Content-Length"},
		{post + "Content-Length: 1\r\nContent-Length: 2\r\n\r\nab", 400, "Content-Length"},
		{post + "Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", 400, "both"},
		{post + "Transfer-Encoding: gzip\r\n\r\n", 400, "chunked"},
		{post + "Transfer-Encoding: chunked\r\n\r\nzz\r\n", 400, "chunks"},
		{post + "Transfer-Encoding: chunked\r\n\r\n1\r\nabc\r\n0\r\n\r\n", 400, "chunks"},
		{"POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", 400, "HTTP/1.0"},
		{post + "Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", 400, "once"},
		{post + "Transfer-Encoding: chunked\r\n\r\n1\na\r\n0\r\n\r\n", 400, "chunks"},
		{post + "Transfer-Encoding: chunked\r\n\r\n0\r\n\n", 400, "chunks"},
		{post + "Transfer-Encoding: chunked\r\n\r\n0\r\nT: " + strings.Repeat("a", 64<<10) + "\r\n\r\n", 431, "trailer is over the limit of 64 KiB"},
		{post + "Transfer_Encoding: chunked\r\nContent-Length: 5\r\n\r\n0\r\n\r\n", 400, "hyphen"},
		{get + "Content_Length: 5\r\n\r\n", 400, "hyphen"},
		{post + "A: b\nContent-Length: 1\r\n\r\na", 400, "CRLF"},
		{get + "A: b\n\n" + get + "\r\n", 400, "CRLF"},
		{"CONNECT h:443 HTTP/1.1\r\nHost: h\r\n\r\n", 405, "CONNECT"},
		{"GET /" + strings.Repeat("a", maxTarget) + " HTTP/1.1\r\nHost: h\r\n\r\n", 414, "16 KiB"},
		{"GET /" + strings.Repeat("a", 1<<20), 414, "16 KiB"},
		{get + "Expect: miracles\r\n\r\n", 417, "Expect"},
		{get + "A: " + strings.Repeat("a", maxHead) + "\r\n\r\n", 431, "64 KiB"},
		{post + "Transfer-Encoding: gzip, chunked\r\n\r\n", 501, "chunked"},
		{"GET / HTTP/2.0\r\n\r\n", 505, "HTTP/1.1"},
	} {
		head, body, _ := strings.Cut(talk(t, s, tc.input), "\r\n\r\n")
		if !strings.HasPrefix(head, fmt.Sprint("HTTP/1.1 ", tc.status)) || !strings.Contains(body, tc.cause) {
			t.Errorf("%.80q: want %d and %q, got %.30q and %q", tc.input, tc.status, tc.cause, head, body)
		}
	}
	if n := h.fetches.Load(); n != 0 {
		t.Errorf("%d of them went on to the handler", n)
	}
}

func TestLimitsToTheByte(t *testing.T) {
	s, _ := start(t, time.Hour)
	// One method for each parser.
	for _, method := range []string{"GET", "PUT"} {
		request := func(target, head int) string {
			start := method + " /" + strings.Repeat("a", target-1) + " HTTP/1.1\r\nHost: h\r\nConnection: close\r\nA: "
			return start + strings.Repeat("a", head-len(start)-4) + "\r\n\r\n"
		}
		for sizes, want := range map[[2]int]string{
			{16 << 10, 64 << 10}: "200", {16<<10 + 1, 20 << 10}: "414", {16<<10 + 1, 64<<10 + 1}: "414", {1, 64<<10 + 1}: "431",
		} {
			if got := talk(t, s, request(sizes[0], sizes[1])); !strings.HasPrefix(got, "HTTP/1.1 "+want) {
				t.Errorf("%s with a target and a head of %d: %.40q, want %s", method, sizes, got, want)
			}
		}
	}
}

func TestAnEndThatOnlyCloseMarksIsAResetWhenCut(t *testing.T) {
	s, _ := start(t, time.Hour)
	if _, err := io.ReadAll(send(t, s, "GET /cut HTTP/1.0\r\n\r\n")); !errors.Is(err, syscall.ECONNRESET) {
		t.Errorf("read %v", err)
	}
}

func TestAPanicCostsOneConnection(t *testing.T) {
	s, _ := start(t, time.Hour)
	if got, _ := io.ReadAll(send(t, s, "GET /panic HTTP/1.0\r\n\r\n")); len(got) != 0 {
		t.Errorf("got %q", got)
	}
	if got := talk(t, s, "GET / HTTP/1.0\r\nHost: h\r\n\r\n"); got != ok("GET h /", "close") {
		t.Errorf("afterwards got %q", got)
	}
}

func TestContinueComesBeforeTheBody(t *testing.T) {
	s, _ := start(t, time.Hour)
	c := send(t, s, "PUT / HTTP/1.1\r\nHost: h\r\nExpect: 100-continue\r\nContent-Length: 2\r\nConnection: close\r\n\r\n")
	const want = "HTTP/1.1 100 Continue\r\n\r\n"
	if got, _ := io.ReadAll(io.LimitReader(c, int64(len(want)))); string(got) != want {
		t.Fatalf("got %q", got)
	}
	_, _ = io.WriteString(c, "hi")
	if got, _ := io.ReadAll(c); string(got) != ok("PUT h / hi", "close") {
		t.Errorf("got %q", got)
	}
}

func TestAnIdleConnectionIsClosed(t *testing.T) {
	s, _ := start(t, 10*time.Millisecond)
	if got := talk(t, s, ""); got != "" {
		t.Errorf("got %q", got)
	}
}

func TestShutdownFinishesWhatIsUnderWay(t *testing.T) {
	s, h := start(t, time.Hour)
	idle, busy := send(t, s, ""), send(t, s, "GET /wait HTTP/1.1\r\nHost: h\r\n\r\n")
	<-h.waiting
	go s.Shutdown(context.Background())
	if got, err := io.ReadAll(idle); len(got) != 0 || err != nil {
		t.Errorf("the idle connection got %q, %v", got, err)
	}
	close(h.release)
	if got, _ := io.ReadAll(busy); string(got) != ok("GET h /wait", "close") {
		t.Errorf("got %q", got)
	}
}
