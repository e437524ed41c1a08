package server

import (
	"bufio"
	"context"
	"crypto/tls"
	"io"
	"net"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/http/certs/certtest"
)

// gatedBody is "abc", once it is released.
type gatedBody struct {
	ctx     context.Context
	release chan struct{}
}

func (b gatedBody) Read(p []byte) (int, error) {
	select {
	case <-b.release:
		return copy(p, "abc"), io.EOF
	case <-b.ctx.Done():
		return 0, b.ctx.Err()
	}
}

type halfCloser interface {
	net.Conn
	CloseWrite() error
}

// overBothPorts runs the test with a plain and a TLS connection. They are real sockets, since a pipe cannot half-close.
func overBothPorts(t *testing.T, input string, test func(*testing.T, *echo, halfCloser)) {
	t.Helper()
	t.Run("plain", func(t *testing.T) {
		t.Parallel()
		s, h := start(t, time.Hour)
		test(t, h, send(t, s, input))
	})
	t.Run("TLS", func(t *testing.T) {
		t.Parallel()
		s, h := start(t, time.Hour)
		certificate, err := tls.X509KeyPair(certtest.Spec{Names: []string{"h"}}.PEM())
		check(t, err)
		l, err := net.Listen("tcp", "127.0.0.1:0")
		check(t, err)
		s.ServeTLS(l, func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return &certificate, nil }, nil)
		c, err := tls.Dial("tcp", l.Addr().String(), &tls.Config{InsecureSkipVerify: true})
		check(t, err)
		defer c.Close()
		_, err = io.WriteString(c, input)
		check(t, err)
		test(t, h, c)
	})
}

func TestAHangUpEndsTheContext(t *testing.T) {
	inputs := map[string]string{
		"GET":      getOf("/wait"),
		"HTTP/1.0": "GET /wait HTTP/1.0\r\n\r\n",
		"POST":     "POST /wait HTTP/1.1\r\nHost: h\r\nContent-Length: 1\r\n\r\na",
	}
	if runtime.GOOS == "linux" {
		inputs["a pipeline"] = getOf("/wait") + strings.Repeat(getOf("/"), 500)
		inputs["a body that nobody reads"] = "POST /wait HTTP/1.1\r\nHost: h\r\nUnread: 1\r\nContent-Length: 1\r\n\r\na"
	}
	for name, input := range inputs {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			overBothPorts(t, input, func(_ *testing.T, h *echo, c halfCloser) {
				ctx := <-h.waiting
				c.Close()
				<-ctx.Done()
			})
		})
	}
}

func TestAHangUpAfterQuickRequestsEndsTheContext(t *testing.T) {
	overBothPorts(t, getOf("/a")+getOf("/b")+getOf("/wait"), func(_ *testing.T, h *echo, c halfCloser) {
		ctx := <-h.waiting
		c.Close()
		<-ctx.Done()
	})
}

func TestAHangUpDuringTheBodyEndsTheContext(t *testing.T) {
	overBothPorts(t, getOf("/slow-body"), func(t *testing.T, h *echo, c halfCloser) {
		ctx := <-h.waiting
		_, err := io.ReadFull(c, make([]byte, len(ok("abc", ""))-len("abc")))
		check(t, err)
		c.Close()
		<-ctx.Done()
	})
}

func TestAClientThatHalfClosesGetsItsWholeAnswer(t *testing.T) {
	for name, tc := range map[string][2]string{
		"a reply":    {getOf("/wait"), ok("GET h /wait", "")},
		"a 1xx":      {getOf("/inform"), "HTTP/1.1 103 Early Hints\r\n\r\n" + ok("GET h /inform", "")},
		"a pipeline": {getOf("/wait") + getOf("/next"), ok("GET h /wait", "") + ok("GET h /next", "")},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			overBothPorts(t, tc[0], func(t *testing.T, h *echo, c halfCloser) {
				check(t, c.CloseWrite())
				in := bufio.NewReader(c)
				if name != "a pipeline" { // there the end of the input is not reached, so nothing need come early
					_, err := in.Peek(2)
					check(t, err)
				}
				close(h.release)
				if got, err := io.ReadAll(in); string(got) != tc[1] {
					t.Errorf("got %q, %v", got, err)
				}
			})
		})
	}
}

func TestAClientThatHalfClosesGetsASlowBody(t *testing.T) {
	// The first request holds the second back until the end of the input has arrived.
	overBothPorts(t, getOf("/wait")+getOf("/slow-body"), func(t *testing.T, h *echo, c halfCloser) {
		check(t, c.CloseWrite())
		<-h.waiting
		h.release <- struct{}{}
		<-h.waiting
		time.Sleep(3 * watchInterval) // lets the watch find the end
		close(h.release)
		if got, err := io.ReadAll(c); string(got) != ok("GET h /wait", "")+ok("abc", "") {
			t.Errorf("got %q, %v", got, err)
		}
	})
}

func TestAClientThatHalfClosesAndLaterLeavesIsReleased(t *testing.T) {
	overBothPorts(t, getOf("/wait"), func(t *testing.T, h *echo, c halfCloser) {
		ctx := <-h.waiting
		check(t, c.CloseWrite())
		_, err := c.Read(make([]byte, 16))
		check(t, err)
		c.Close()
		<-ctx.Done()
	})
}
