package origin

import (
	"context"
	"errors"
	"io"
	"math"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/http/rawconn"
	"github.com/coldframe-cache/coldframe/internal/object"
)

var big = strings.Repeat("x", 3*bufferSize)

// replies are what an origin sends before it closes the connection, and the body or failure that this is.
var replies = []struct {
	name, reply string
	want        Kind
}{
	{"sized", sized("body"), "body"},
	{"large", sized(big), Kind(big)},
	{"chunked", chunked + "2;x=y\r\nbo\r\n2\r\ndy\r\n0\r\n\r\n", "body"},
	{"until close", "HTTP/1.0 200 OK\r\n\r\nbody", "body"},
	{"unknown coding", ok + "Transfer-Encoding: odd\r\n\r\nbody", "body"},
	{"bare line feeds", "HTTP/1.1 200\nContent-Length: 4, 4\n\nbody", "body"},
	{"304 with a length", "HTTP/1.1 304 Not Modified\r\nContent-Length: 4\r\n\r\n", ""},
	{"large head", ok + "A: " + big + "\r\n\r\nbody", "body"},

	{"nothing", "", Reset},
	{"cut head", ok + "A: 1\r\n", Reset},
	{"cut small body", strings.TrimSuffix(sized("body"), "y"), Reset},
	{"cut large body", strings.TrimSuffix(sized(big), "x"), Reset},
	{"no last chunk", chunked + "4\r\nbody\r\n", Reset},
	{"no end of trailer", chunked + "4\r\nbody\r\n0\r\n", Reset},
	{"another protocol", "SSH-2.0\r\n", Garbled},
	{"short status", "HTTP/1.1 20 OK\r\n\r\n", Garbled},
	{"control character", ok + "A: 1\rB: 2\r\n\r\n", Garbled},
	{"two lengths", ok + "Content-Length: 4\r\nContent-Length: 5\r\n\r\nbody", Garbled},
	{"length and chunks", ok + "Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", Garbled},
	{"compressed transfer", ok + "Transfer-Encoding: gzip, chunked\r\n\r\n0\r\n\r\n", Garbled},
	{"length and an empty coding", ok + "Content-Length: 4\r\nTransfer-Encoding:\r\n\r\nbody", Garbled},
	{"chunks in HTTP/1.0", "HTTP/1.0 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", Garbled},
	{"chunked twice", ok + "Transfer-Encoding: chunked, chunked\r\n\r\n0\r\n\r\n", Garbled},
	{"chunked, but not last", ok + "Transfer-Encoding: chunked, odd\r\n\r\n0\r\n\r\n", Garbled},
	{"nearly chunked", ok + "Transfer-Encoding: chunked;a=1\r\n\r\n0\r\n\r\n", Garbled},
	{"bare end of trailer", chunked + "4\r\nbody\r\n0\r\n\n", Garbled},
	{"bad chunk size", chunked + "zz\r\nbody\r\n", Garbled},
	{"overlong chunk", chunked + "2\r\nbody\r\n0\r\n\r\n", Garbled},
	{"unasked 101", "HTTP/1.1 101 Switching Protocols\r\nUpgrade: x\r\n\r\n", Garbled},
	{"endless 1xx", strings.Repeat("HTTP/1.1 102 Processing\r\n\r\n", maxInterim+1), Garbled},
	{"head at the limit", headOf(256<<10) + "body", "body"},
	{"head over the limit", headOf(256<<10+1) + "body", HeadTooLarge},
}

func headOf(size int) string {
	return ok + "A: " + strings.Repeat("x", size-len(ok+"A: \r\n\r\n")) + "\r\n\r\n"
}

func TestReplies(t *testing.T) {
	for _, tt := range replies {
		t.Run(tt.name, func(t *testing.T) {
			p := pool(t, Config{MaxConnections: 1}, serve(t, func(p *peer) {
				p.head()
				p.send(tt.reply)
			}))
			expect(t, p, "GET", tt.want, tt.want) // the second shows that the first gave its slot back
		})
	}
}

func TestTimeouts(t *testing.T) {
	for _, tt := range []struct {
		config Config
		reply  string
		want   Kind
	}{
		{Config{FirstByteTimeout: short}, "", FirstByteTimeout},
		{Config{FirstByteTimeout: short}, ok, FirstByteTimeout},
		{Config{BetweenBytesTimeout: 10 * short}, ok + "Content-Length: 4\r\n\r\nbo", BetweenBytesTimeout},
	} {
		expect(t, pool(t, tt.config, serve(t, always(tt.reply))), "GET", tt.want)
	}
}

func TestMessagesPassUnchanged(t *testing.T) {
	const fields = "b: 1\r\nA:\xff \r\nB: 2\r\n"
	seen := make(chan string, 1)
	p := pool(t, Config{}, serve(t, func(p *peer) {
		seen <- p.head()
		p.send("HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n" +
			"HTTP/1.1 299 Quite \xe9\r\nConnection: close, Hop, Cache-Control\r\nHop: 1\r\nKeep-Alive: 5\r\n" + fields +
			"Cache-Control: private\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nbody\r\n0\r\nSum: 1\r\nSet-Cookie: a=1\r\n\r\n")
	}))
	var interim []object.Head
	resp := mustDo(t, p, &object.Request{
		Method: "GET", Host: "Site", Target: "//a/../%7e?\xff", Header: fields,
		Requester: informFunc(func(h object.Head) { interim = append(interim, h) }),
	})
	if got, want := <-seen, "GET //a/../%7e?\xff HTTP/1.1\r\nHost: Site\r\n"+fields+"\r\n"; got != want {
		t.Errorf("the origin got %q, want %q", got, want)
	}
	if want := []object.Head{{Status: 103, Reason: "Early Hints", Header: "Link: </a>\r\n"}}; !slices.Equal(interim, want) {
		t.Errorf("interim responses %v, want %v", interim, want)
	}
	if want := (object.Head{Status: 299, Reason: "Quite \xe9", Header: fields + "Cache-Control: private\r\n"}); resp.Head != want {
		t.Errorf("head %#v, want %#v", resp.Head, want)
	}
	if body := read(resp, nil); body != "body" || resp.Length != -1 || resp.Stream.Trailer() != "Sum: 1\r\n" {
		t.Errorf("body %q, length %d, trailer %q", body, resp.Length, resp.Stream.Trailer())
	}
}

func TestHeadHasALengthAndNoBody(t *testing.T) {
	resp := mustDo(t, pool(t, Config{}, serve(t, always(ok+"Content-Length: 4\r\n\r\n"))), request("HEAD"))
	if resp.Length != 4 || resp.Stream != nil || resp.Body.Len() != 0 {
		t.Errorf("%+v", resp)
	}
}

type upload struct{ io.Reader }

func (upload) Trailer() object.Header { return "Sum: 1\r\n" }
func (upload) Close() error           { return nil }

func TestUploads(t *testing.T) {
	for _, tt := range []struct {
		length int64
		body   io.Reader
		wire   string
		want   Kind
	}{
		{0, nil, "Content-Length: 0\r\n\r\n", FirstByteTimeout},
		{4, strings.NewReader("body"), "Content-Length: 4\r\n\r\nbody", FirstByteTimeout},
		{-1, strings.NewReader("body"), "Transfer-Encoding: chunked\r\n\r\n4\r\nbody\r\n0\r\nSum: 1\r\n\r\n", FirstByteTimeout},
		// A cut body must not look whole.
		{-1, io.MultiReader(strings.NewReader("bo"), iotest.ErrReader(io.ErrUnexpectedEOF)), "Transfer-Encoding: chunked\r\n\r\n2\r\nbo\r\n", Reset},
	} {
		seen := make(chan string, 1)
		p := pool(t, Config{FirstByteTimeout: short}, serve(t, func(p *peer) { seen <- p.hang() }))
		req := request("POST")
		req.Length, req.Body = tt.length, upload{tt.body}
		got := read(p.Do(t.Context(), req))
		if wire := <-seen; got != string(tt.want) || wire != "POST / HTTP/1.1\r\nHost: site\r\n"+tt.wire {
			t.Errorf("%s after %q, want %s after %q", got, wire, tt.want, tt.wire)
		}
	}
}

func TestEarlyAnswerToAnUploadEndsTheConnection(t *testing.T) {
	p := pool(t, Config{}, serve(t, numbered))
	body, sender := io.Pipe()
	defer sender.Close()
	req := request("PUT")
	req.Length, req.Body = 4, upload{body}
	if got := read(p.Do(t.Context(), req)); got != "1" {
		t.Fatal(got)
	}
	expect(t, p, "GET", "2")
}

func TestWhichConnectionsAreUsedAgain(t *testing.T) {
	for reply, want := range map[string]string{
		sized("body"):                   "1",
		sized(big):                      "1",
		chunked + "0\r\n\r\n":           "1",
		sized("body") + sized("forged"): "2",
		ok + "Connection: close\r\nContent-Length: 0\r\n\r\n":  "2",
		"HTTP/1.0 200 OK\r\nContent-Length: 0\r\n\r\n":         "2",
		"HTTP/1.1 204 No Content\r\nContent-Length: 4\r\n\r\n": "2",
	} {
		p := pool(t, Config{}, serve(t, func(p *peer) {
			if p.number == 1 {
				p.head()
				p.send(reply)
			}
			numbered(p)
		}))
		read(p.Do(t.Context(), request("GET")))
		if got := read(p.Do(t.Context(), request("GET"))); got != want {
			t.Errorf("after %.80q: connection %s, want %s", reply, got, want)
		}
	}
}

func TestOriginClosesAsTheRequestArrives(t *testing.T) {
	for method, want := range map[string]Kind{"GET": "2", "POST": Reset, "DELETE": Reset} {
		p := pool(t, Config{}, serve(t, func(p *peer) {
			if p.number == 1 {
				p.head()
				p.send(sized("1"))
				p.head()
				_ = p.Conn.(*net.TCPConn).SetLinger(0)
				return
			}
			numbered(p)
		}))
		expect(t, p, "GET", "1")
		// However slow the test is, the connection is new enough for an unsafe request.
		p.members[0].mu.Lock()
		p.members[0].idle[0].idleSince = object.Now().Add(long)
		p.members[0].mu.Unlock()
		expect(t, p, method, want)
	}
}

// The request has not been sent on such a connection, so even one that cannot be repeated goes on to another.
func TestAConnectionThatSpeaksOrEndsWhileIdleIsNotUsed(t *testing.T) {
	for name, spoil := range map[string]func(*peer){
		"stray bytes": func(p *peer) { p.send(sized("forged")) },
		"its end":     func(p *peer) { _ = p.Conn.(*net.TCPConn).CloseWrite() },
	} {
		for _, method := range []string{"GET", "DELETE"} {
			idle, received := make(chan struct{}), make(chan string, 1)
			p := pool(t, Config{}, serve(t, func(p *peer) {
				if p.number > 1 {
					numbered(p)
					return
				}
				p.head()
				p.send(sized("1"))
				<-idle
				spoil(p)
				received <- p.hang()
			}))
			expect(t, p, "GET", "1")
			close(idle)
			m := p.members[0]
			m.mu.Lock()
			c := m.idle[0]
			c.idleSince = object.Now().Add(long)
			m.mu.Unlock()
			_ = c.tcp.Raw.Read(func(uintptr) bool { return !c.tcp.Quiet() })
			expect(t, p, method, "2")
			if got := <-received; got != "" {
				t.Errorf("after %s, the connection was sent %q", name, got)
			}
		}
	}
}

func TestEachRequestOnAConnectionHasItsOwnTimeout(t *testing.T) {
	p := pool(t, Config{}, serve(t, func(p *peer) {
		p.head()
		p.send(sized("1"))
		p.hang()
	}))
	expect(t, p, "GET", "1")
	if got := read(p.DoWithin(t.Context(), request("GET"), Timeouts{FirstByte: short})); got != string(FirstByteTimeout) {
		t.Errorf("got %q", got)
	}
}

func TestTheLongestTimeoutDoesNotOverflow(t *testing.T) {
	p := pool(t, Config{}, serve(t, numbered))
	for range 2 { // a new connection, and a reused one
		if got := read(p.DoWithin(t.Context(), request("GET"), Timeouts{FirstByte: math.MaxInt64})); got != "1" {
			t.Errorf("got %q", got)
		}
	}
}

func TestAHeadHasItsWholeTimeoutAndLittleMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, pause := range []time.Duration{0, long / headSlack, long/headSlack + 1, 2 * long} {
			near, far := net.Pipe()
			c := newConn(near, rawconn.New(near))
			c.expectHead(long)
			time.Sleep(pause)
			began := time.Now()
			c.expectHead(long)
			_, err := c.in.Peek(1)
			if took := time.Since(began); !http1.IsTimeout(err) || took < long || took > long+long/headSlack {
				t.Errorf("%v after the last request: %v after %v", pause, err, took)
			}
			far.Close()
		}
	})
}

func TestAParsedHeadBorrowsNothing(t *testing.T) {
	raw := []byte("HTTP/1.1 200 Fine\r\nA: 1\r\n\r\n")
	head, err := parseResponse(object.Borrow(raw), request("GET"))
	if clear(raw); err != nil || head.Reason != "Fine" || head.Header != "A: 1\r\n" {
		t.Errorf("%+v, %v", head, err)
	}
}

func TestUnsafeRequestAvoidsAnOldConnection(t *testing.T) {
	p := pool(t, Config{}, serve(t, numbered))
	expect(t, p, "GET", "1")
	p.members[0].mu.Lock()
	p.members[0].idle[0].idleSince = object.Now().Add(-2 * maxIdleUnsafe)
	p.members[0].mu.Unlock()
	expect(t, p, "POST", "2")
}

func TestCancelledBodyNeverLooksWhole(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	resp, err := pool(t, Config{}, serve(t, always(ok+"\r\npart"))).Do(ctx, request("GET"))
	cancel()
	if err == nil {
		_, err = io.ReadAll(resp.Stream)
	}
	if !errors.Is(err, context.Canceled) { // and not a failure of the origin's, which would be logged
		t.Errorf("got %v", err)
	}
}

func TestTunnel(t *testing.T) {
	p := pool(t, Config{}, serve(t, func(p *peer) {
		head := p.head()
		p.send("HTTP/1.1 101 Switching Protocols\r\nUpgrade: echo\r\nConnection: upgrade\r\n\r\n" + head)
		p.send(p.hang())
	}))
	req := request("GET")
	req.Upgrade = "echo"
	resp := mustDo(t, p, req)
	tunnel := resp.Stream.(object.Tunnel)
	if _, err := io.WriteString(tunnel, "ping"); err != nil || tunnel.CloseWrite() != nil {
		t.Fatal("cannot write", err)
	}
	const upgrade = "Connection: Upgrade\r\nUpgrade: echo\r\n"
	if got := read(resp, nil); resp.Header != upgrade || got != "GET / HTTP/1.1\r\nHost: site\r\n"+upgrade+"\r\nping" {
		t.Errorf("header %q, then %q", resp.Header, got)
	}
}

func FuzzResponseHead(f *testing.F) {
	for _, tt := range replies {
		f.Add(tt.reply[:min(len(tt.reply), 200)], false)
	}
	f.Add(ok+"A : 1\r\n folded\r\nConnection: a, close\r\nContent-Length: 4\r\n\r\n", true)
	f.Fuzz(func(t *testing.T, raw string, isHead bool) {
		head, err := parseResponse(raw, request(map[bool]string{false: "GET", true: "HEAD"}[isHead]))
		if err != nil {
			return
		}
		again, err := http1.ParseFields(string(head.Header), false)
		if err != nil || again != head.Header || head.Status < 100 || head.Status > 999 || strings.ContainsAny(head.Reason, "\r\n\x00") {
			t.Fatalf("%#v cannot be passed on: %v", head, err)
		}
		for name := range head.Header.All() {
			if object.HopByHop(name) || object.Is(name, "Content-Length") {
				t.Fatalf("%s is left in", name)
			}
		}
		if (isHead || object.Bodiless(head.Status)) && head.framing != 0 || head.framing == http1.UntilClose && head.keepAlive {
			t.Fatalf("framing: %#v", head)
		}
	})
}

// informFunc is a requester that takes only 1xx responses.
type informFunc func(object.Head)

func (f informFunc) Inform(head object.Head)    { f(head) }
func (informFunc) Hint(object.CacheabilityHint) {}
