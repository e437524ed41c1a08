package origin

import (
	"bufio"
	"cmp"
	"context"
	"io"
	"log/slog"
	"net"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/net/dns/dnsmessage"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	// short is for a timeout that is sure to pass, and long for one that must not.
	short = 30 * time.Millisecond
	long  = time.Minute

	ok      = "HTTP/1.1 200 OK\r\n"
	chunked = ok + "Transfer-Encoding: chunked\r\n\r\n"
)

func sized(body string) string {
	return ok + "Content-Length: " + strconv.Itoa(len(body)) + "\r\n\r\n" + body
}

// peer is the origin's end of a connection.
type peer struct {
	net.Conn
	in *bufio.Reader
	// number counts the server's connections from 1.
	number int
}

// head reads a request's head, or returns "" at the end of the connection.
func (p *peer) head() (head string) {
	for !strings.HasSuffix(head, "\r\n\r\n") {
		line, err := p.in.ReadString('\n')
		if err != nil {
			return ""
		}
		head += line
	}
	return head
}

func (p *peer) send(s string) { _, _ = io.WriteString(p, s) }

// hang returns what else the client sends before it closes the connection.
func (p *peer) hang() string {
	rest, _ := io.ReadAll(p.in)
	return string(rest)
}

// always answers every request alike.
func always(response string) func(*peer) {
	return func(p *peer) {
		for p.head() != "" {
			p.send(response)
		}
	}
}

// numbered answers with the connection's number.
func numbered(p *peer) { always(sized(strconv.Itoa(p.number)))(p) }

func listen(t *testing.T) net.Listener {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	return l
}

func serve(t *testing.T, script func(*peer)) *url.URL { return serveOn(t, listen(t), script) }

// serveOn runs the script on each connection. The test does not end before
// the scripts do, so it shows that the client closes what it opens.
func serveOn(t *testing.T, l net.Listener, script func(*peer)) *url.URL {
	var running sync.WaitGroup
	running.Go(func() {
		for number := 1; ; number++ {
			c, err := l.Accept()
			if err != nil {
				return
			}
			running.Go(func() {
				defer c.Close()
				script(&peer{c, bufio.NewReader(c), number})
			})
		}
	})
	t.Cleanup(func() {
		l.Close()
		running.Wait()
	})
	return &url.URL{Scheme: "http", Host: l.Addr().String()}
}

// refusing returns an address that nobody listens on. It is the client's end of a
// connection, which holds the port so that no other test's server can take it.
func refusing(t *testing.T) *url.URL {
	c, err := net.Dial("tcp", serve(t, func(p *peer) { p.hang() }).Host)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	return &url.URL{Scheme: "http", Host: c.LocalAddr().String()}
}

func pool(t *testing.T, c Config, urls ...*url.URL) *Pool {
	c.URLs, c.MaxConnections = urls, cmp.Or(c.MaxConnections, 8)
	for _, timeout := range []*time.Duration{&c.ConnectTimeout, &c.FirstByteTimeout, &c.BetweenBytesTimeout} {
		*timeout = cmp.Or(*timeout, long)
	}
	p := NewPool(c, slog.New(slog.DiscardHandler))
	t.Cleanup(p.Close)
	return p
}

func request(method string) *object.Request {
	return &object.Request{Method: method, Host: "site", Target: "/"}
}

// read returns a response's body, or the kind of its failure.
func read(resp *Response, err error) string {
	if err != nil {
		return string(KindOf(err))
	}
	defer resp.Close()
	body := resp.Body.Bytes()
	if resp.Stream != nil {
		if body, err = io.ReadAll(resp.Stream); err != nil {
			return string(KindOf(err))
		}
	}
	return string(body)
}

// expect makes one request after another, for each body or kind of failure.
func expect[T ~string](t *testing.T, p *Pool, method string, wanted ...T) {
	t.Helper()
	for i, want := range wanted {
		if got := read(p.Do(t.Context(), request(method))); got != string(want) {
			t.Fatalf("%s %d: got %.80q, want %.80q", method, i+1, got, want)
		}
	}
}

func mustDo(t *testing.T, p *Pool, req *object.Request) *Response {
	t.Helper()
	resp, err := p.Do(t.Context(), req)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(resp.Close)
	return resp
}

// names is a name server in memory, which gives every name one IPv4 address, or none.
type names struct{ address atomic.Pointer[[4]byte] }

func (n *names) resolver() *net.Resolver {
	return &net.Resolver{PreferGo: true, Dial: func(context.Context, string, string) (net.Conn, error) {
		client, server := net.Pipe()
		go n.answer(server)
		return client, nil
	}}
}

func (n *names) answer(c net.Conn) {
	defer c.Close()
	buf := make([]byte, 1500)
	size, err := c.Read(buf)
	var m dnsmessage.Message
	if err != nil || m.Unpack(buf[2:size]) != nil {
		return
	}
	m.Response, m.Authoritative, m.Additionals = true, true, nil
	if q, address := m.Questions[0], n.address.Load(); address == nil {
		m.RCode = dnsmessage.RCodeNameError
	} else if q.Type == dnsmessage.TypeA {
		m.Answers = []dnsmessage.Resource{{
			Header: dnsmessage.ResourceHeader{Name: q.Name, Class: q.Class}, Body: &dnsmessage.AResource{A: *address},
		}}
	}
	packed, _ := m.Pack()
	_, _ = c.Write(append([]byte{0, byte(len(packed))}, packed...))
}
