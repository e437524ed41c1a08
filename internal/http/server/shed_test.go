package server

import (
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"weak"
)

func TestAShedRequestIsTheLastOfItsConnection(t *testing.T) {
	onSite(t, 0, func(t *testing.T, s *site) {
		for _, request := range []string{getOf("/shed"), "POST /shed HTTP/1.1\r\nHost: h\r\nUnread: 1\r\nContent-Length: 1\r\n\r\na"} {
			v := s.visit(request)
			if v.expect(503, "out of memory"); !v.closed() {
				t.Errorf("%.4s: the connection stays open", request)
			}
		}
		v := s.visit("POST /shed HTTP/1.1\r\nHost: h\r\nUnread: 1\r\nContent-Length: 2\r\n\r\na")
		v.expect(503, "out of memory")
	})
}

func TestAShedStreamEndsOnlyAConnectionThatHasNoOther(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		alone, shared := s.speakHTTP2(1<<20), s.speakHTTP2(1<<20)
		shared.get("/wait")
		<-s.waiting
		for f, want := range map[*framer]string{alone: "GOAWAY(1 NO_ERROR) CLOSED", shared: ""} {
			if got := f.got(f.get("/shed")); !strings.HasPrefix(got, ":status=503") || !strings.HasSuffix(got, " END") {
				t.Errorf("the stream got %q", got)
			}
			if time.Sleep(2*goAwayTime + lingerTimeout); f.got(0) != want {
				t.Errorf("the connection got %q, want %q", f.got(0), want)
			}
		}
	})
}

func TestAnHTTP2ConnectionThatEndsWithAStreamOpenIsFreed(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		s.speakHTTP2(1 << 20).get("/wait")
		<-s.waiting
		var ended weak.Pointer[conn]
		s.server.mu.Lock()
		for c := range s.server.conns {
			ended = weak.Make(c)
			c.socket.Close()
		}
		s.server.mu.Unlock()
		time.Sleep(time.Minute) // the runtime holds a stopped timer until it is due
		synctest.Wait()
		if runtime.GC(); ended.Value() != nil {
			t.Error("something still holds the connection")
		}
	})
}
