package server

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/http2"

	"github.com/coldframe-cache/coldframe/internal/memory"
)

const wideWindow = 1 << 30

func (f *framer) want(t *testing.T, stream uint32, want string) {
	t.Helper()
	if got := f.got(stream); got != want {
		t.Errorf("stream %d: got %.300q, want %.300q", stream, got, want)
	}
}

func (f *framer) wantIn(t *testing.T, stream uint32, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if got := f.got(stream); !strings.Contains(got, part) {
			t.Errorf("stream %d: got %.300q, want %.300q in it", stream, got, part)
		}
	}
}

func TestHTTP2Replies(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		f := s.speakHTTP2(wideWindow)
		f.want(t, f.get("/panic"), " RESET")
		f.want(t, f.get("/cut"), ":status=200|abc RESET")
		f.want(t, f.get("//a/../%2f\xff?%zz"), ":status=200|content-length=21|GET h //a/../%2f\xff?%zz END")
		f.want(t, f.begin("HEAD", "/a", true), ":status=200|content-length=9| END")
		f.want(t, f.begin("HEAD", "/stream", true), ":status=200| END")
		f.want(t, f.begin("OPTIONS", "*", true), ":status=200|content-length=11|OPTIONS h * END")
		f.want(t, f.get("/stream"), ":status=200|abc END")
		f.want(t, f.get("/trailer"), ":status=200|content-length=14|GET h /trailert=1| END")
		f.wantIn(t, f.get("/large", "give", "T: 2"), "|"+string(s.large)+"t=2| END")
		f.want(t, 0, "")
	})
}

func TestHTTP2Uploads(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		f := s.speakHTTP2(wideWindow)
		id := f.begin("POST", "/", false, "expect", "100-continue", "trailer", "sum")
		f.want(t, id, ":status=100|")
		_ = f.WriteData(id, false, []byte("abc"))
		f.fields(id, true, "sum", "1")
		f.wantIn(t, id, "|POST h / abcSum: 1\r\n END")

		id = f.begin("POST", "/", false, "content-length", "5")
		_ = f.WriteData(id, true, []byte("abc"))
		f.wantIn(t, id, ":status=400|", "the request body is incomplete")

		id = f.begin("POST", "/", false)
		time.Sleep(stallTimeout)
		f.wantIn(t, id, ":status=408|")
	})
}

func TestHTTP2Refusals(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		f, long := s.speakHTTP2(wideWindow), strings.Repeat("a", maxTarget)
		f.wantIn(t, f.get("/"+long), ":status=414|", "16 KiB")
		f.wantIn(t, f.get("/", "a", long, "b", long, "c", long, "d", long), ":status=431|", "64 KiB")
		f.wantIn(t, f.get("/a b"), ":status=400|")
		f.wantIn(t, f.get("/a HTTP/1.1"), ":status=400|")
		f.wantIn(t, f.begin("GET /other", "/", true), ":status=400|")
		f.wantIn(t, f.get("/", "content_length", "5"), ":status=400|")
		f.wantIn(t, f.get("/", "content-length", "5"), ":status=400|")
		f.wantIn(t, f.begin("POST", "/", false, "content-length", "1", "content-length", "2"), ":status=400|")
		f.wantIn(t, f.begin("POST", "/", false, "transfer-encoding", "chunked"), ":status=400|")
		f.wantIn(t, f.get("/", "expect", "more"), ":status=417|")
		f.want(t, f.get("/", "a", "1\r\nB: 2"), " RESET")
		f.wantIn(t, f.get("/", "host", "other"), ":status=400|")
		if n := s.fetches.Load(); n != 0 {
			t.Errorf("%d of them reached the handler", n)
		}
		f.wantIn(t, f.get("/"+long[1:]), ":status=200|")
	})
}

func TestStalledStreamsAreChargedThenReset(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		f := s.speakHTTP2(0)
		idle := s.budget.Used(memory.Connections)
		small, large := f.get("/hit"), f.get("/large")
		synctest.Wait()
		if held := s.budget.Used(memory.Connections) - idle; held < 2*streamCost || held > 100<<10 || len(s.opened) != 1 {
			t.Errorf("%d bytes are charged, with %d bodies opened", held, len(s.opened))
		}
		time.Sleep(stallTimeout)
		f.wantIn(t, small, "| RESET")
		f.wantIn(t, large, "| RESET")
		if used := s.budget.Used(memory.Connections); used != idle {
			t.Errorf("%d bytes are charged, and %d were before", used, idle)
		}
	})
}

func TestStreamsAreShedWhenMemoryIsFull(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		f := s.speakHTTP2(0)
		rest := s.budget.Charge(memory.Connections)
		defer rest.Release()
		rest.Set(s.budget.Available(memory.Connections) - streamCost)
		f.wantIn(t, f.get("/hit"), ":status=503|", "out of memory|", " END")
		rest.Set(rest.Size() + streamCost + maxOverdraft)
		f.want(t, f.get("/hit"), " RESET")
	})
}

// net/http answers these itself, and waits for ever for room to say why.
func TestStreamsThatNeverReachTheHandlerAreCharged(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		for _, count := range []int{3, maxStreams} {
			f := s.speakHTTP2(0)
			idle := s.budget.Used(memory.Connections)
			for range count {
				f.get("/", "connection", "close")
			}
			time.Sleep(3 * unseenTicks * unseenTick)
			if count == maxStreams {
				f.want(t, 0, "GOAWAY CLOSED") // they are more than there is room for
			} else if f.want(t, 0, "GOAWAY "); s.budget.Used(memory.Connections)-idle != 3*headCopies*maxHead {
				t.Errorf("%d bytes are charged", s.budget.Used(memory.Connections)-idle)
			}
		}
	})
}

func TestAnOpenHeadIsChargedAndTimed(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		f := s.speakHTTP2(wideWindow)
		f.wantIn(t, f.get("/hit", "a", strings.Repeat("{", 40_000)), ":status=200|")
		time.Sleep(2 * headTimeout)
		f.want(t, 0, "")

		idle := s.budget.Used(memory.Connections)
		_ = f.WriteHeaders(http2.HeadersFrameParam{StreamID: f.next, BlockFragment: []byte{0x82}})
		synctest.Wait()
		if held := s.budget.Used(memory.Connections) - idle; held != headCopies*maxHead {
			t.Errorf("%d bytes are charged", held)
		}
		time.Sleep(headTimeout)
		f.want(t, 0, "CLOSED")
	})
}

func TestTooManyResetsEndTheConnection(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		f := s.speakHTTP2(wideWindow)
		for range resetBurst + 1 {
			f.want(t, 0, "")
			id := f.get("/wait")
			ctx := <-s.waiting
			_ = f.WriteRSTStream(id, http2.ErrCodeCancel)
			<-ctx.Done()
		}
		f.want(t, 0, "CLOSED")
	})
}

func TestAnIdleHTTP2ConnectionGivesWay(t *testing.T) {
	onSecureSite(t, 2, func(t *testing.T, s *site) {
		busy, idle := s.speakHTTP2(wideWindow), s.speakHTTP2(wideWindow)
		busy.get("/wait")
		idle.wantIn(t, idle.get("/hit"), " END")
		time.Sleep(2 * minIdle)
		s.speakHTTP2(wideWindow)
		idle.want(t, 0, "CLOSED")
		busy.want(t, 0, "")
	})
}

func TestShutdownSaysGoAwayAndFinishesStreams(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, plain *site) {
		drained, busy, idle := plain.speakHTTP2(wideWindow), plain.speakHTTP2(wideWindow), plain.speakHTTP2(wideWindow)
		id := busy.get("/wait")
		<-plain.waiting
		plain.server.Drain()
		drained.wantIn(t, drained.get("/hit"), "hit\n END")
		drained.want(t, 0, "GOAWAY ")

		go plain.server.Shutdown(context.Background())
		time.Sleep(10 * time.Second)
		idle.want(t, 0, "GOAWAY CLOSED")
		busy.want(t, 0, "GOAWAY ")
		close(plain.release)
		busy.wantIn(t, id, "/wait END")
	})
}
