package server

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/metrics"
)

// site is a server on pipes, which have no buffers, in a synctest bubble. /hit and /large are hits.
type site struct {
	*echo
	t      *testing.T
	server *Server
	budget *memory.Budget
	large  []byte
	opened chan int
	conns  chan net.Conn
}

func (s *site) Accept() (net.Conn, error) {
	if c, open := <-s.conns; open {
		return c, nil
	}
	return nil, net.ErrClosed
}

func (s *site) Close() error {
	select {
	case <-s.conns: // it is closed already
	default:
		close(s.conns)
	}
	return nil
}

func (*site) Addr() net.Addr { return nil }

func (s *site) Lookup(req *object.Request, reply *object.Reply) bool {
	switch req.Target {
	case "/hit":
		reply.Say(200, "OK", "hit")
	case "/bug":
		panic("a bug")
	case "/large-head":
		reply.Say(200, "OK", "hit")
		reply.Header += object.Field("Long", string(s.large[:200<<10]))
	case "/large":
		reply.Say(200, "OK", "")
		reply.Body, reply.Length, reply.Trailer = object.BodyIn(&storage{bytes: s.large, opened: s.opened}, int64(len(s.large))), int64(len(s.large)), object.Header(req.Header.Get("Give"))
		if reply.Trailer != "" {
			reply.Trailer += "\r\n"
		}
	default:
		return s.echo.Lookup(req, reply)
	}
	return true
}

// storage is an object.Storage that tells how many bytes each of its readers is opened for.
type storage struct {
	object.Storage
	bytes  []byte
	file   syscall.RawConn
	opened chan int
}

func (s *storage) Bytes() []byte                                { return s.bytes }
func (s *storage) File(object.Instant) (syscall.RawConn, int64) { return s.file, 0 }

func (s *storage) Open(offset, length int64) io.ReadCloser {
	select {
	case s.opened <- int(length):
	default:
	}
	return io.NopCloser(bytes.NewReader(s.bytes[offset : offset+length]))
}

// onSite also checks that the test leaves nothing charged, and no reference to the policy.
func onSite(t *testing.T, maxConnections int, test func(*testing.T, *site)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		s := &site{
			echo: &echo{waiting: make(chan context.Context, 10), release: make(chan struct{})}, t: t,
			budget: memory.NewBudget(0), large: bytes.Repeat([]byte("0123456789"), 100_000),
			opened: make(chan int, 1), conns: make(chan net.Conn),
		}
		limits := Limits{IdleTimeout: time.Hour, MaxConnections: maxConnections, Budget: s.budget}
		policy := new(object.PolicyRef)
		handlerFor := func(req *object.Request) Handler {
			req.PolicyRef = policy.Retain()
			return s
		}
		s.server = Serve(s, handlerFor, limits, metrics.New(), slog.New(slog.DiscardHandler))
		defer func() {
			ended, cancel := context.WithCancel(t.Context())
			cancel()
			s.server.Shutdown(ended)
			if policy.InUse() {
				t.Error("a request has not released its policy exactly once")
			}
			for use := range memory.Uses {
				if used := s.budget.Used(use); used != 0 {
					t.Errorf("%d bytes are still charged as %v", used, use)
				}
			}
		}()
		test(t, s)
	})
}

type visitor struct {
	net.Conn
	site *site
	in   *bufio.Reader
}

func (s *site) visit(input string) *visitor {
	near, far := net.Pipe()
	s.conns <- far
	v := &visitor{near, s, bufio.NewReader(near)}
	return v.say(input)
}

func (v *visitor) say(input string) *visitor {
	if input != "" {
		go func() { _, _ = io.WriteString(v, input) }() // the server may not read all of it
	}
	synctest.Wait()
	return v
}

func getOf(target string) string { return "GET " + target + " HTTP/1.1\r\nHost: h\r\n\r\n" }

func (v *visitor) expect(status int, text string) http.Response {
	t := v.site.t
	t.Helper()
	resp, err := http.ReadResponse(v.in, nil)
	if err != nil {
		t.Fatalf("want %d: %v", status, err)
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil || resp.StatusCode != status || !strings.Contains(string(body), text) {
		t.Errorf("got %d %.60q, %v; want %d %.60q", resp.StatusCode, body, err, status, text)
	}
	if status == 503 && (resp.Header.Get("Retry-After") == "" || resp.Header.Get("Cache-Control") != "no-store") {
		t.Errorf("a 503 with %v", resp.Header)
	}
	return *resp
}

func (v *visitor) closed() bool {
	synctest.Wait()
	return v.SetDeadline(time.Time{}) != nil
}

func TestAtTheCapTheLongestIdleConnectionGoes(t *testing.T) {
	onSite(t, 4, func(t *testing.T, s *site) {
		var old []*visitor
		for _, input := range []string{getOf("/wait"), "", "", "GET / HT"} {
			old = append(old, s.visit(input))
			time.Sleep(2 * time.Second)
		}
		old[1].say(getOf("/hit")).expect(200, "hit")
		time.Sleep(2 * time.Second)
		for _, next := range []int{2, 3, 1} {
			if old[next].closed() {
				t.Errorf("connection %d was closed out of turn", next)
			}
			if s.visit(getOf("/new")).expect(200, "/new"); !old[next].closed() {
				t.Errorf("connection %d is still open", next)
			}
		}
		close(s.release)
		old[0].expect(200, "/wait")
	})
}

func TestWithEveryConnectionBusyHitsGoOn(t *testing.T) {
	onSite(t, 1, func(t *testing.T, s *site) {
		s.visit(getOf("/wait"))
		if !s.visit(getOf("/hit")).expect(200, "hit").Close {
			t.Error("a connection over the cap is kept")
		}
		s.visit(getOf("/miss")).expect(503, "too many client connections")
		for range maxOverflow {
			s.visit("")
		}
		began := time.Now()
		if s.visit(getOf("/hit")).expect(200, "hit"); time.Since(began) < overflowTimeout {
			t.Errorf("one more was taken after %v", time.Since(began))
		}
	})
}

func TestWithNoMemoryRequestsAreShedAndHitsGoOn(t *testing.T) {
	onSite(t, 0, func(t *testing.T, s *site) {
		idle := s.visit("")
		time.Sleep(2 * time.Second)
		others := s.budget.Charge(memory.Requests)
		defer others.Release()
		others.Set(s.budget.Available(memory.Requests))
		if s.visit(getOf("/miss")).expect(503, "out of memory"); !idle.closed() {
			t.Error("an idle connection has outlasted a request")
		}
		s.visit(getOf("/hit")).expect(200, "hit")
	})
}

func TestLargeHeadsAreChargedAsTheyCome(t *testing.T) {
	onSite(t, 0, func(t *testing.T, s *site) {
		const size = 60_000
		start := "GET /hit HTTP/1.1\r\nHost: h\r\nA: " + strings.Repeat("a", size)
		v := s.visit(start)
		if used := s.budget.Used(memory.Connections); used < headCopies*size {
			t.Errorf("%d bytes are charged", used)
		}
		v.say("\r\n\r\n").expect(200, "hit")
		if synctest.Wait(); s.budget.Used(memory.Connections) > connCost+1024 {
			t.Errorf("%d bytes are charged afterwards", s.budget.Used(memory.Connections))
		}
		others := s.budget.Charge(memory.Connections)
		defer others.Release()
		others.Set(s.budget.Available(memory.Connections) - size)
		v.say(start).expect(503, "out of memory")
	})
}

func TestSlowClientsEnd(t *testing.T) {
	for _, tc := range []struct {
		name, start string
		// each is sent every 10 s.
		each   string
		status int
		after  time.Duration
	}{
		{"a slow head", "GET / HTTP/1.1\r\nA: ", "a", 408, headTimeout},
		{"a slow upload", "POST / HTTP/1.1\r\nHost: h\r\nContent-Length: 9999\r\n\r\n", "a", 408, stallTimeout},
		{"a steady upload", "POST / HTTP/1.1\r\nHost: h\r\nContent-Length: 8000\r\n\r\n", strings.Repeat("a", 400), 200, 200 * time.Second},
	} {
		t.Run(tc.name, func(t *testing.T) {
			onSite(t, 0, func(t *testing.T, s *site) {
				v, began := s.visit(tc.start), time.Now()
				ticker, done := time.NewTicker(10*time.Second), make(chan struct{})
				defer close(done)
				defer v.Close()
				go func() {
					for {
						select {
						case <-ticker.C:
							_, _ = io.WriteString(v, tc.each)
						case <-done:
							return
						}
					}
				}()
				if v.expect(tc.status, ""); time.Since(began).Round(time.Second) != tc.after {
					t.Errorf("it ended after %v", time.Since(began))
				}
			})
		})
	}
}

func TestADeadReaderEnds(t *testing.T) {
	onSite(t, 0, func(t *testing.T, s *site) {
		readers := []*visitor{s.visit(getOf("/hit")), s.visit(getOf("/large")), s.visit(getOf("/stream"))}
		for _, closed := range []bool{false, true} {
			time.Sleep(stallTimeout - time.Second)
			for i, v := range readers {
				if v.closed() != closed {
					t.Errorf("reader %d: closed is not %t", i, closed)
				}
			}
		}
	})
}

func TestASlowReaderOfALargeHitOpensTheRest(t *testing.T) {
	for _, trailer := range []string{"", "T: 1"} {
		onSite(t, 0, func(t *testing.T, s *site) {
			v := s.visit("GET /large HTTP/1.1\r\nHost: h\r\nGive: " + trailer + "\r\n\r\n")
			if _, err := v.in.Peek(1000); err != nil {
				t.Fatal(err)
			}
			if rest := <-s.opened; rest >= len(s.large) || rest < len(s.large)-4096 {
				t.Errorf("%d bytes were opened", rest)
			}
			if synctest.Wait(); s.budget.Used(memory.Connections) > 64<<10 {
				t.Errorf("the connection is charged %d bytes", s.budget.Used(memory.Connections))
			}
			if resp := v.expect(200, string(s.large)); (resp.Trailer.Get("T") == "1") != (trailer != "") {
				t.Errorf("trailer %v", resp.Trailer)
			}
			v.say(getOf("/hit")).expect(200, "hit")
		})
	}
}

func TestTheIdleTimeStartsWithTheReplyHoweverLongThatTook(t *testing.T) {
	for _, wait := range []time.Duration{0, watchInterval / 2, 2 * watchInterval, 2 * time.Hour} {
		onSite(t, 0, func(t *testing.T, s *site) {
			v := s.visit(getOf("/a"))
			v.expect(200, "GET h /a")
			time.Sleep(time.Second - watchInterval/4) // the deadlines become due during the wait
			v.say(getOf("/wait"))
			time.Sleep(wait)
			close(s.release)
			v.expect(200, "GET h /wait")
			began := time.Now()
			_, _ = v.in.Peek(1)
			if idle := time.Since(began); idle < time.Hour || idle > time.Hour+time.Second {
				t.Errorf("after a wait of %v, the connection was kept for %v", wait, idle)
			}
		})
	}
}
