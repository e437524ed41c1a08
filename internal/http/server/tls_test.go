package server

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coldframe-cache/coldframe/internal/http/certs/certtest"
	"github.com/coldframe-cache/coldframe/internal/memory"
)

// onSecureSite is onSite, whose visitors come to a TLS port.
func onSecureSite(t *testing.T, maxConnections int, test func(*testing.T, *site)) {
	t.Helper()
	certificate, err := tls.X509KeyPair(certtest.Spec{Names: []string{"h"}}.PEM())
	if err != nil {
		t.Fatal(err)
	}
	onSite(t, maxConnections, func(t *testing.T, plain *site) {
		s := *plain
		s.conns = make(chan net.Conn)
		s.server.ServeTLS(&s, func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return &certificate, nil }, nil)
		test(t, &s)
	})
}

// counted counts the reads that bring something. A pipe never joins two writes.
type counted struct {
	net.Conn
	reads int
}

func (c *counted) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	if n > 0 {
		c.reads++
	}
	return n, err
}

func (v *visitor) secured(protocols ...string) *visitor {
	client := tls.Client(&counted{Conn: v.Conn}, &tls.Config{InsecureSkipVerify: true, NextProtos: protocols})
	if err := client.Handshake(); err != nil {
		v.site.t.Fatal(err)
	}
	v.Conn, v.in = client, bufio.NewReader(client)
	return v
}

func TestAReplyThatFitsARecordIsOneWrite(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		v := s.visit("").secured("http/1.1")
		socket := v.Conn.(*tls.Conn).NetConn().(*counted)
		v.say(getOf("/large")).expect(200, "789") // the client's buffer grows to a record
		for _, target := range []string{"/hit", "/" + strings.Repeat("a", 10_000), "/trailer"} {
			before := socket.reads
			if v.say(getOf(target)).expect(200, ""); socket.reads != before+1 {
				t.Errorf("%.9s took %d writes", target, socket.reads-before)
			}
		}
	})
}

func TestASlowTLSClientGetsAllAndIsCharged(t *testing.T) {
	for _, taken := range []int{0, 100, 500_000, 999_000} {
		onSecureSite(t, 0, func(t *testing.T, s *site) {
			v := s.visit("").secured().say(getOf("/hit"))
			time.Sleep(2 * time.Second) // past the timeout of a prompt write
			v.expect(200, "hit")
			synctest.Wait()
			idle := s.budget.Used(memory.Connections)

			start := make([]byte, taken)
			if _, err := io.ReadFull(v.say(getOf("/large")), start); err != nil {
				t.Fatal(err)
			}
			time.Sleep(stallTimeout / 2)
			if held := s.budget.Used(memory.Connections) - idle; taken < 999_000 && (held < sendingCost || held > 100<<10 || len(s.opened) != 1) {
				t.Errorf("after %d bytes: %d more are charged, with %d bodies opened", taken, held, len(s.opened))
			}
			v.in = bufio.NewReader(io.MultiReader(bytes.NewReader(start), v))
			v.expect(200, string(s.large))
			v.say(getOf("/hit")).expect(200, "hit")
		})
	}
}

func TestAHandshakeIsChargedAndTimed(t *testing.T) {
	for _, sent := range []string{"", "\x16\x03\x01\x02\x00\x01"} {
		onSecureSite(t, 0, func(t *testing.T, s *site) {
			v, began := s.visit(sent), time.Now()
			if used := s.budget.Used(memory.Connections); used < connCost+handshakeCost {
				t.Errorf("%d bytes are charged", used)
			}
			if _, err := io.ReadAll(v); err != nil || time.Since(began) != openTimeout {
				t.Errorf("closed after %v: %v", time.Since(began), err)
			}
		})
	}
}

func TestHandshakesCountAsConnections(t *testing.T) {
	onSecureSite(t, 1, func(t *testing.T, s *site) {
		stalled := s.visit("\x16\x03\x01\x02\x00\x01")
		if resp := s.visit("").secured().say(getOf("/hit")).expect(200, "hit"); !resp.Close {
			t.Error("a connection over the limit stays open")
		}
		for target, want := range map[string]string{"/hit": "|hit\n END", "/miss": "too many client connections\n END"} {
			extra := s.speakHTTP2(wideWindow)
			extra.wantIn(t, extra.get(target), want)
			extra.want(t, 0, "GOAWAY(1 NO_ERROR) CLOSED")
		}
		time.Sleep(2 * minIdle)
		began := time.Now()
		s.visit("").secured().say(getOf("/miss")).expect(200, "/miss")
		if _, err := io.ReadAll(stalled); err != nil || time.Since(began) > time.Second {
			t.Errorf("the stalled handshake gave way after %v: %v", time.Since(began), err)
		}
	})
}

func TestPlainHTTPOnTheTLSPort(t *testing.T) {
	onSecureSite(t, 0, func(_ *testing.T, s *site) { s.visit(getOf("/hit")).expect(400, "use https://") })
}

// Only close_notify tells a client that a body with no framing is whole.
func TestTheEndOfAnUnframedBodyOverTLS(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		for target, wantReads := range map[string]int{"/stream": 3, "/cut": 2} {
			v := s.visit("").secured()
			socket := v.Conn.(*tls.Conn).NetConn().(*counted)
			before := socket.reads
			got, _ := io.ReadAll(v.say("GET " + target + " HTTP/1.0\r\n\r\n"))
			if !strings.HasSuffix(string(got), "abc") || socket.reads-before != wantReads {
				t.Errorf("%s: %q in %d records, want %d", target, got, socket.reads-before, wantReads)
			}
		}
	})
}
