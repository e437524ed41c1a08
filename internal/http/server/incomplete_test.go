package server

import (
	"crypto/tls"
	"io"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coldframe-cache/coldframe/internal/http/certs/certtest"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/observe/metrics"
)

// onFilledSite has a cache that is three quarters full, and fails the test if a copy must be evicted.
// Its listener has a queue, as the kernel's has.
func onFilledSite(t *testing.T, size int64, secure bool, test func(*testing.T, *site)) {
	t.Helper()
	certificate, err := tls.X509KeyPair(certtest.Spec{Names: []string{"h"}}.PEM())
	check(t, err)
	synctest.Test(t, func(t *testing.T) {
		var evicted atomic.Bool
		s := &site{echo: new(echo), t: t, budget: memory.NewBudget(size), conns: make(chan net.Conn, 4096)}
		s.budget.ReclaimCopies = func() { evicted.Store(true) }
		s.budget.SetCopies(size / 4 * 3)
		plain := s
		if secure {
			plain = &site{conns: make(chan net.Conn)}
		}
		s.server = Serve(plain, always(s), Limits{IdleTimeout: time.Hour, Budget: s.budget}, metrics.New(), slog.New(slog.DiscardHandler))
		if secure {
			s.server.ServeTLS(s, func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return &certificate, nil }, nil)
		}
		defer s.server.Shutdown(t.Context())
		if test(t, s); evicted.Load() {
			t.Error("copies were evicted")
		}
	})
}

func (s *site) dial() net.Conn {
	near, far := net.Pipe()
	s.conns <- far
	return near
}

func TestStalledCrowdsEvictNothing(t *testing.T) {
	const head = "GET / HTTP/1.1\r\nHost: h\r\n"
	for name, tc := range map[string]struct {
		secure  bool
		clients int
		sent    string
	}{
		"handshakes":  {true, 4000, "\x16\x03\x01\x02\x00\x01"},
		"heads":       {false, 4000, head},
		"large heads": {false, 400, head + "A: " + strings.Repeat("a", 60_000)},
	} {
		t.Run(name, func(t *testing.T) {
			onFilledSite(t, 64<<20, tc.secure, func(t *testing.T, s *site) {
				connect := func() *visitor {
					v := s.visit("")
					if t.Cleanup(func() { v.Close() }); tc.secure {
						v.secured()
					}
					return v
				}
				earlier := connect()
				earlier.say(getOf("/hit")).expect(200, "hit")
				// Each has sent its bytes before it is accepted. Otherwise it would be idle until then.
				var crowd []net.Conn
				for range tc.clients {
					near, far := net.Pipe()
					defer near.Close()
					crowd = append(crowd, far)
					go func() { _, _ = io.WriteString(near, tc.sent) }() // the server may not read all of it
				}
				synctest.Wait()
				for _, c := range crowd {
					s.conns <- c
				}
				connect().say(getOf("/miss")).expect(200, "/miss")
				if !tc.secure { // handshakes reach the limit on connections, at which idle ones are closed
					earlier.say(getOf("/miss")).expect(200, "/miss")
				}
			})
		})
	}
}

func TestABurstOfSlowHandshakesIsServedAndEvictsNothing(t *testing.T) {
	onFilledSite(t, 64<<20, true, func(t *testing.T, s *site) {
		var clients sync.WaitGroup
		for range 700 {
			c := tls.Client(s.dial(), &tls.Config{InsecureSkipVerify: true, CurvePreferences: []tls.CurveID{tls.X25519}})
			clients.Go(func() {
				defer c.NetConn().Close()
				time.Sleep(5 * time.Second)
				_, _ = io.WriteString(c, "GET /miss HTTP/1.0\r\nHost: h\r\n\r\n") // if this fails, so does the read
				if got, err := io.ReadAll(c); string(got) != ok("GET h /miss", "close") {
					t.Errorf("got %q, %v", got, err)
				}
			})
		}
		clients.Wait()
	})
}

func TestOnDefaultSettingsACrowdThatSitsThereHoldsUpNoSlowVisitor(t *testing.T) {
	const slow = 5 * time.Second
	for name, tc := range map[string]struct {
		secure  bool
		clients int
		sent    string
	}{
		"silent":     {true, 2000, ""},
		"handshakes": {true, 2000, "\x16\x03\x01\x02\x00\x01"},
		"heads":      {false, 4000, "GET / HTTP/1.1\r\n"},
	} {
		t.Run(name, func(t *testing.T) {
			onFilledSite(t, 256<<20, tc.secure, func(t *testing.T, s *site) {
				began := time.Now()
				visitors := []*visitor{s.visit("")}
				for range tc.clients {
					c := s.dial()
					defer c.Close()
					if tc.sent != "" {
						go func() { _, _ = io.WriteString(c, tc.sent) }() // the server may not read it
					}
				}
				visitors = append(visitors, s.visit(""))
				time.Sleep(slow)
				for _, v := range visitors {
					defer v.Close()
					if tc.secure {
						v.secured()
					}
					v.say("GET /miss HTTP/1.1\r\n")
				}
				time.Sleep(slow)
				for _, v := range visitors {
					v.say("Host: h\r\n\r\n").expect(200, "/miss")
				}
				if delay := time.Since(began) - 2*slow; delay != 0 {
					t.Errorf("they were delayed by %v", delay)
				}
			})
		})
	}
}

// If heads that wait for room counted against it, they would keep those that have begun from ending.
func TestMoreHeadsThanFitBeginAtOnceAndAllAreServed(t *testing.T) {
	onSite(t, 0, func(t *testing.T, s *site) {
		var visitors []*visitor
		for range 1000 {
			visitors = append(visitors, s.visit(""))
		}
		for _, part := range []string{"GET /hit HTTP/1.1\r\n", "Host: h\r\n\r\n"} {
			for _, v := range visitors {
				v.say(part)
			}
		}
		began := time.Now()
		for _, v := range visitors {
			v.expect(200, "hit")
		}
		if waited := time.Since(began); waited >= stalledAfter {
			t.Errorf("they waited for %v", waited)
		}
	})
}

func TestIdleConnectionsLeaveTheCopiesAQuarter(t *testing.T) {
	const size = 16 << 20
	synctest.Test(t, func(t *testing.T) {
		s := &site{echo: new(echo), t: t, budget: memory.NewBudget(size), conns: make(chan net.Conn)}
		s.server = Serve(s, always(s), Limits{IdleTimeout: time.Hour, Budget: s.budget}, metrics.New(), slog.New(slog.DiscardHandler))
		defer s.server.Shutdown(t.Context())
		first := s.visit("")
		for !first.closed() {
			time.Sleep(minIdle / 100)
			s.visit(getOf("/hit")).expect(200, "hit")
		}
		if left := s.budget.ForCopies(); left < size/4 {
			t.Errorf("at the limit on connections, the copies have %d bytes", left)
		}
	})
}
