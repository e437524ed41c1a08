package server

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/http2"

	"github.com/coldframe-cache/coldframe/internal/http/h2"
	"github.com/coldframe-cache/coldframe/internal/memory"
)

const (
	wideWindow = 1 << 30
	warning    = "GOAWAY(2147483647 NO_ERROR) "
)

// largeFields take 60 KB when decoded, and a byte each once they are in the table.
var largeFields = slices.Repeat([]string{"a", strings.Repeat("b", 3000)}, 20)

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
		f.want(t, f.get("/panic"), " INTERNAL_ERROR")
		f.want(t, f.get("/bug"), " INTERNAL_ERROR")
		f.want(t, f.get("/cut"), ":status=200|abc INTERNAL_ERROR")
		f.want(t, f.get("//a/../%2f\xff?%zz"), ":status=200|content-length=21|GET h //a/../%2f\xff?%zz END")
		f.want(t, f.begin("HEAD", "/a", true), ":status=200|content-length=9| END")
		f.want(t, f.begin("HEAD", "/stream", true), ":status=200| END")
		f.wantIn(t, f.begin("HEAD", "/hit", true), "|content-length=4| END")
		f.want(t, f.begin("OPTIONS", "*", true), ":status=200|content-length=11|OPTIONS h * END")
		f.want(t, f.get("/stream"), ":status=200|abc END")
		f.want(t, f.get("/trailer"), ":status=200|content-length=14|GET h /trailert=1| END")
		f.wantIn(t, f.get("/large", "give", "T: 2"), "|"+string(s.large)+"t=2| END")
		f.wantIn(t, f.get("/large-head"), "|long="+string(s.large[:200<<10])+"|", "hit\n END")
		close(s.release)
		f.want(t, f.get("/inform"), ":status=103|:status=200|content-length=13|GET h /inform END")
		f.want(t, 0, "")
	})
}

func TestHTTP2WithPriorKnowledge(t *testing.T) {
	onSite(t, 0, func(t *testing.T, s *site) {
		f := speakHTTP2(s.visit(""), wideWindow)
		f.wantIn(t, f.get("/hit"), "|hit\n END")
		f.wantIn(t, f.get("/miss"), "|GET h /miss END")
		s.visit("P").say("R").say("OPFIND / HTTP/1.1\r\nHost: h\r\n\r\n").expect(200, "PROPFIND h /")
	})
}

func TestAnHTTP2RequestWithoutAHostIsForTheServersAddress(t *testing.T) {
	s, _ := start(t, time.Hour)
	c := send(t, s, http2.ClientPreface+string(recorded(func(f *framer) {
		_ = f.WriteSettings()
		f.fields(1, true, ":method", "GET", ":scheme", "http", ":path", "/a")
		_ = f.WriteGoAway(0, http2.ErrCodeNo, nil)
	})))
	if got, _ := io.ReadAll(c); !strings.Contains(string(got), "GET "+c.RemoteAddr().String()+" /a") {
		t.Errorf("got %q", got)
	}
}

func TestHTTP2Uploads(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		f := s.speakHTTP2(wideWindow)
		id := f.begin("POST", "/", false, "expect", "100-continue")
		f.want(t, id, ":status=100|")
		_ = f.WriteDataPadded(id, false, []byte("abc"), make([]byte, 7))
		f.fields(id, true, "sum", "1", "x-forwarded-for", "10.0.0.1")
		f.wantIn(t, id, "|POST h / abcSum: 1\r\n END")

		for _, length := range []string{"2", "5"} {
			id = f.begin("POST", "/", false, "content-length", length)
			_ = f.WriteData(id, true, []byte("abc"))
			f.wantIn(t, id, ":status=400|", "not as long as its Content-Length says\n END PROTOCOL_ERROR")
		}

		id = f.begin("POST", "/early", false)
		f.want(t, id, ":status=200|content-length=13|POST h /early END")
		for range 10 {
			_ = f.WriteData(id, false, s.large[:h2.MaxPayload])
		}
		time.Sleep(lingerTimeout)
		f.wantIn(t, id, "POST h /early END NO_ERROR")
		_ = f.WriteData(id, false, []byte("on its way"))
		f.fields(id, true, "sum", "1")
		f.want(t, id, ":status=200|content-length=13|POST h /early END NO_ERROR")

		id = f.begin("POST", "/early", false)
		f.got(id)
		_ = f.WriteData(id, true, []byte("the rest"))
		time.Sleep(lingerTimeout)
		f.want(t, id, ":status=200|content-length=13|POST h /early END")

		id = f.begin("POST", "/", false)
		time.Sleep(stallTimeout)
		f.wantIn(t, id, ":status=408|")
		f.want(t, 0, "")
	})
}

func TestAnUploadThatWaitsHoldsUpNoOther(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		f, frame := s.speakHTTP2(wideWindow), s.large[:h2.InitialWindow/5]
		const waiters, frames = 70, 200
		var waiting uint32
		for range waiters {
			waiting = f.begin("POST", "/slow", false, "unread", "1")
			for range 5 {
				_ = f.WriteData(waiting, false, frame)
			}
		}
		if f.got(0); s.budget.Used(memory.Requests) < waiters*h2.InitialWindow || s.budget.Used(memory.Windows) != 0 {
			t.Errorf("%d bytes are charged for the bodies, and %d for their windows", s.budget.Used(memory.Requests), s.budget.Used(memory.Windows))
		}
		id := f.begin("POST", "/", false)
		for sent := 1; sent <= frames; sent++ {
			if f.got(0); sent*len(frame) > h2.InitialWindow+f.granted[id] || (5*waiters+sent)*len(frame) > h2.InitialWindow+f.granted[0] {
				t.Fatalf("the windows are closed before frame %d", sent)
			}
			_ = f.WriteData(id, sent == frames, frame)
		}
		if f.wantIn(t, id, "POST h / "+strings.Repeat(string(frame), frames)+" END"); f.granted[id] <= frames*len(frame) {
			t.Errorf("the window has not widened: %d bytes were granted", f.granted[id])
		}

		_ = f.WriteData(waiting, false, []byte("x"))
		f.want(t, waiting, " FLOW_CONTROL_ERROR")
	})
}

func TestAnUploadThatFindsNoMemoryFailsAlone(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		f := s.speakHTTP2(wideWindow)
		other, id := f.get("/wait"), f.begin("POST", "/", false)
		_ = f.WriteData(id, false, s.large[:h2.MaxPayload]) // TLS's buffer grows
		_ = f.WriteData(id, false, s.large[:h2.MaxPayload])
		synctest.Wait()
		rest := s.budget.Charge(memory.Requests)
		rest.Set(s.budget.Size() + 16<<20)
		_ = f.WriteData(id, false, s.large[:h2.MaxPayload])
		_ = f.WriteData(id, false, s.large[:h2.MaxPayload/2])
		synctest.Wait()
		rest.Release()
		f.want(t, 0, "")
		close(s.release)
		f.wantIn(t, other, "/wait END")
	})
}

func TestHTTP2Refusals(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		f, long := s.speakHTTP2(wideWindow), strings.Repeat("a", maxTarget)
		f.wantIn(t, f.get("/"+long), ":status=414|", "16 KiB")
		f.wantIn(t, f.get("/", "a", long, "b", long, "c", long, "d", long), ":status=431|", "64 KiB")
		f.wantIn(t, f.get("/a b"), ":status=400|")
		f.wantIn(t, f.get("/a HTTP/1.1"), ":status=400|")
		f.wantIn(t, f.get("http://other/"), ":status=400|")
		f.wantIn(t, f.begin("GET /other", "/", true), ":status=400|")
		f.wantIn(t, f.get("/", "content_length", "5"), ":status=400|")
		f.wantIn(t, f.get("/", "content-length", "5"), ":status=400|")
		f.wantIn(t, f.begin("POST", "/", false, "content-length", "1", "content-length", "2"), ":status=400|")
		f.wantIn(t, f.begin("POST", "/", false, "transfer-encoding", "chunked"), ":status=400|", "HTTP/2 has no")
		f.wantIn(t, f.get("/", "expect", "more"), ":status=417|")
		f.wantIn(t, f.get("/", "a", "1\r\nB: 2"), ":status=400|", "control character", " END PROTOCOL_ERROR")
		f.wantIn(t, f.get("/", "host", "other"), ":status=400|", "more than one Host")
		f.fields(f.next, true, ":method", "CONNECT", ":authority", "h:443")
		f.wantIn(t, f.next, ":status=405|")
		if f.next += 2; s.fetches.Load() != 0 {
			t.Errorf("%d of them reached the handler", s.fetches.Load())
		}
		f.wantIn(t, f.get("/"+long[1:]), ":status=200|")
	})
}

func TestABodyFollowsItsWindows(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		f := speakHTTP2(s.visit("").secured("h2"), 10)
		id := f.get("/large")
		has := func(n int) {
			t.Helper()
			if got := f.got(id); !strings.HasSuffix(got, "|"+string(s.large[:n])) {
				t.Errorf("got %d bytes with the head, want a body of %d", len(got), n)
			}
		}
		has(10)
		_ = f.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize, Val: 500}, http2.Setting{ID: http2.SettingInitialWindowSize, Val: 3})
		_ = f.WriteWindowUpdate(id, 12)
		has(15)
		_ = f.WriteWindowUpdate(id, wideWindow)
		has(h2.InitialWindow)
		_ = f.WriteWindowUpdate(0, wideWindow)
		f.wantIn(t, id, "|"+string(s.large)+" END")
	})
}

func TestStreamsShareAWindowInTurns(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		f := speakHTTP2(s.visit("").secured("h2"), wideWindow)
		large := []uint32{f.get("/large"), f.get("/large"), f.get("/large")}
		f.got(0)
		before, hit := len(f.order), f.get("/hit")
		for range 30 {
			f.got(0)
			_ = f.WriteWindowUpdate(0, 5000)
		}
		f.wantIn(t, hit, "hit\n END")
		if i := slices.Index(f.order[before:], hit); i > len(large) {
			t.Errorf("the hit waited for %d frames", i)
		}
		for _, id := range large {
			if frames := len(slices.DeleteFunc(slices.Clone(f.order[before:]), func(other uint32) bool { return other != id })); frames < 9 {
				t.Errorf("stream %d got %d frames of %v", id, frames, f.order[before:])
			}
		}
	})
}

func TestAHitOvertakesDownloadsThatFillTheSocket(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		f := s.speakHTTP2(wideWindow)
		f.reading <- struct{}{}
		large, cancelled := f.get("/large"), f.get("/wait")
		ctx := <-s.waiting
		time.Sleep(time.Second)
		hit := f.get("/hit")
		_ = f.WriteRSTStream(cancelled, http2.ErrCodeCancel)
		<-ctx.Done() // frames are read although none can be written
		<-f.reading
		f.wantIn(t, large, "|"+string(s.large)+" END")
		if i := slices.Index(f.order, hit); i < 0 || i > batchSize/recordSize {
			t.Errorf("the hit is frame %d of %d", i, len(f.order))
		}
	})
}

func TestAHitThatTheSocketTakesInPartGoesOnWhereItStopped(t *testing.T) {
	onSite(t, 0, func(t *testing.T, s *site) {
		f := speakHTTP2(s.visit(""), wideWindow)
		_ = f.WriteWindowUpdate(0, wideWindow)
		s.large = s.large[:maxAtOnce]
		f.wantIn(t, f.get("/large"), "|"+string(s.large)+" END")
		if rest := <-s.opened; rest == 0 || rest == len(s.large) {
			t.Errorf("%d bytes were left to the stream's goroutine", rest)
		}
	})
}

func TestStalledStreamsAreChargedThenReset(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		f := s.speakHTTP2(0)
		f.got(f.begin("HEAD", "/hit", true)) // it fills the header tables
		f.got(f.begin("HEAD", "/large", true))
		synctest.Wait()
		idle := s.budget.Used(memory.Connections)
		small, large := f.get("/hit"), f.get("/large")
		synctest.Wait()
		if held := s.budget.Used(memory.Connections) - idle; held < 2*streamCost || held > 100<<10 || len(s.opened) != 1 {
			t.Errorf("%d bytes are charged, with %d bodies opened", held, len(s.opened))
		}
		time.Sleep(stallTimeout)
		f.wantIn(t, small, "| CANCEL")
		f.wantIn(t, large, "| CANCEL")
		if used := s.budget.Used(memory.Connections); used != idle {
			t.Errorf("%d bytes are charged, and %d were before", used, idle)
		}
	})
}

func TestHeaderTablesAreChargedAsTheyGrow(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		f := s.speakHTTP2(wideWindow)
		idle := s.budget.Used(memory.Connections)
		if f.got(f.get("/hit", "a", strings.Repeat("a", 1000))); s.budget.Used(memory.Connections)-idle < 1000 {
			t.Errorf("%d bytes are charged", s.budget.Used(memory.Connections)-idle)
		}
		rest := s.budget.Charge(memory.Connections)
		defer rest.Release()
		rest.Set(s.budget.Available(memory.Connections))
		f.wantIn(t, f.get("/hit", "b", strings.Repeat("a", 1000)), "hit\n END")
		f.want(t, 0, warning)
	})
}

func TestAStreamThatWaitsForItsTurnHasNotStalled(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		f := speakHTTP2(s.visit("").secured("h2"), wideWindow)
		var ids []uint32
		for range 10 {
			ids = append(ids, f.get("/large"))
		}
		for range 8 {
			time.Sleep(stallTimeout / 2)
			_ = f.WriteWindowUpdate(0, recordSize)
		}
		_ = f.WriteWindowUpdate(0, wideWindow)
		for _, id := range ids {
			f.wantIn(t, id, "789 END")
		}
	})
}

func TestAClientThatReadsNothingIsChargedThenClosed(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		f := s.speakHTTP2(wideWindow)
		idle := s.budget.Used(memory.Connections)
		f.reading <- struct{}{}
		for range 3 {
			f.get("/hit")
			time.Sleep(2 * promptTimeout)
		}
		if held := s.budget.Used(memory.Connections) - idle; held < writerCost+recordSize || held > writerCost+recordSize+1<<10 {
			t.Errorf("%d bytes are charged", held)
		}
		time.Sleep(stallTimeout + lingerTimeout)
		if used := s.budget.Used(memory.Connections); used != 0 {
			t.Errorf("%d bytes are still charged", used)
		}
		<-f.reading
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
		f.want(t, f.get("/hit"), " INTERNAL_ERROR")

		_ = f.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize, Val: 100})
		f.wantIn(t, f.get("/hit"), "hit\n END") // a hit that need not wait is never refused
	})
}

func TestAnOpenHeadIsChargedAndTimed(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		f := s.speakHTTP2(wideWindow)
		f.wantIn(t, f.get("/hit", "a", strings.Repeat("{", 40_000)), ":status=200|")
		time.Sleep(2 * headTimeout)
		f.want(t, 0, "")

		idle := s.budget.Used(memory.Connections)
		_ = f.WriteHeaders(http2.HeadersFrameParam{StreamID: f.next, BlockFragment: make([]byte, 1000)})
		synctest.Wait()
		if held := s.budget.Used(memory.Connections) - idle; held < 1000 {
			t.Errorf("%d bytes are charged", held)
		}
		time.Sleep(headTimeout)
		f.want(t, 0, "CLOSED")
	})
}

func TestFloodsEndTheConnection(t *testing.T) {
	const resets, overhead = "too many streams were reset or malformed", "too many frames carried no part of a request"
	var upload uint32
	for name, tc := range map[string]struct {
		// allowed is how often the client may do it, to within the frames that set the connection up.
		allowed int
		do      func(f *framer)
		cause   string
	}{
		"resets":         {resetLimit.burst, func(f *framer) { _ = f.WriteRSTStream(f.get("/slow"), http2.ErrCodeCancel) }, resets},
		"empty updates":  {resetLimit.burst, func(f *framer) { _ = f.WriteWindowUpdate(f.get("/slow"), 0) }, resets},
		"overflows":      {resetLimit.burst, func(f *framer) { _ = f.WriteWindowUpdate(f.get("/slow"), h2.MaxWindow) }, resets},
		"data after end": {resetLimit.burst, func(f *framer) { _ = f.WriteData(f.get("/slow"), true, nil) }, resets},
		"malformed":      {resetLimit.burst, func(f *framer) { f.get("/", "A", "1") }, resets},
		"streams":        {overheadLimit.burst + maxStreams - 1, func(f *framer) { f.get("/slow") }, overhead},
		"pings":          {overheadLimit.burst, func(f *framer) { _ = f.WritePing(false, [8]byte{}) }, overhead},
		"settings":       {overheadLimit.burst, func(f *framer) { _ = f.WriteSettings() }, overhead},
		"priorities":     {overheadLimit.burst, func(f *framer) { _ = f.WritePriority(9, http2.PriorityParam{}) }, overhead},
		"updates":        {overheadLimit.burst, func(f *framer) { _ = f.WriteWindowUpdate(0, 1) }, overhead},
		"extensions":     {overheadLimit.burst, func(f *framer) { _ = f.WriteRawFrame(0xee, 0, 0, nil) }, overhead},
		"empty data":     {overheadLimit.burst, func(f *framer) { _ = f.WriteData(upload, false, nil) }, overhead},
	} {
		t.Run(name, func(t *testing.T) {
			onSecureSite(t, 0, func(t *testing.T, s *site) {
				f := s.speakHTTP2(wideWindow)
				f.AllowIllegalWrites, upload = true, f.begin("POST", "/", false)
				for range tc.allowed {
					tc.do(f)
					synctest.Wait()
				}
				f.want(t, 0, "")
				tc.do(f)
				f.want(t, 0, warning)
				for range tc.allowed {
					tc.do(f)
					synctest.Wait()
				}
				f.wantIn(t, 0, "ENHANCE_YOUR_CALM "+tc.cause+") CLOSED")
			})
		})
	}
}

func TestLongFieldBlocksEndTheConnection(t *testing.T) {
	continued := func(frames, size int) func(*framer) {
		return func(f *framer) {
			_ = f.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: []byte{0x82}})
			for range frames {
				_ = f.WriteContinuation(1, false, make([]byte, size))
			}
		}
	}
	for name, tc := range map[string]struct {
		do    func(*framer)
		cause string
	}{
		"empty frames": {continued(maxContinuations+1, 0), "in too many frames"},
		"full frames":  {continued(8, h2.MaxPayload), "128 KiB"},
		"indexes": {func(f *framer) {
			f.get("/", slices.Repeat([]string{"a", strings.Repeat("b", 3000)}, 1000)...)
		}, "128 KiB"},
	} {
		t.Run(name, func(t *testing.T) {
			onSecureSite(t, 0, func(t *testing.T, s *site) {
				f := s.speakHTTP2(wideWindow)
				tc.do(f)
				f.wantIn(t, 0, "ENHANCE_YOUR_CALM", tc.cause+") CLOSED")
			})
		})
	}
}

// A balancer's connection carries many visitors, some of whom leave.
func TestResetsAreEarnedByRepliesAndByTime(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		f := s.speakHTTP2(wideWindow)
		for _, earn := range []func(){func() { f.got(f.get("/hit")) }, func() { time.Sleep(time.Second / 20) }} {
			for range 3 * resetLimit.burst {
				earn()
				_ = f.WriteRSTStream(f.get("/slow"), http2.ErrCodeCancel)
			}
		}
		f.want(t, 0, "")
	})
}

func TestLeavingAReplyThatHasBegunIsNotCounted(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		f := s.speakHTTP2(1)
		for range 2 * resetLimit.burst {
			id := f.get("/large")
			f.wantIn(t, id, ":status=200|")
			_ = f.WriteRSTStream(id, http2.ErrCodeCancel)
		}
		f.want(t, 0, "")
	})
}

// Go's client returns both windows for each 4 KiB that its caller reads, of the megabytes that it has buffered.
func TestWindowsMayBeReturnedLateAndInSmallSteps(t *testing.T) {
	onSite(t, 0, func(t *testing.T, s *site) {
		const step = 4 << 10
		f := speakHTTP2(s.visit(""), wideWindow)
		_ = f.WriteWindowUpdate(0, wideWindow)
		var ids []uint32
		for range overheadLimit.burst * step / len(s.large) {
			ids = append(ids, f.get("/large"))
			f.wantIn(t, ids[len(ids)-1], " END")
		}
		for _, id := range ids {
			for range len(s.large) / step {
				_ = f.WriteWindowUpdate(0, step)
				_ = f.WriteWindowUpdate(id, step)
			}
		}
		f.want(t, 0, "")
	})
}

func TestLargeHeadsAfterAGoAwayCountAsResets(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		f := s.speakHTTP2(wideWindow)
		f.get("/slow")
		_ = f.WriteGoAway(0, http2.ErrCodeNo, nil)
		for range 2*resetLimit.burst + 1 {
			f.get("/hit", largeFields...)
		}
		f.wantIn(t, 0, "too many streams were reset")
	})
}

func TestABlockThatWaitsForTheOutputIsCharged(t *testing.T) {
	for name, send := range map[string]func(f *framer, upload uint32){
		"head":    func(f *framer, _ uint32) { f.get("/hit", largeFields...) },
		"trailer": func(f *framer, upload uint32) { f.fields(upload, true, largeFields...) },
	} {
		t.Run(name, func(t *testing.T) {
			onSecureSite(t, 0, func(t *testing.T, s *site) {
				f := s.speakHTTP2(wideWindow)
				upload := f.begin("POST", "/", false)
				f.got(upload)
				f.reading <- struct{}{}
				// The client reads the first answer. The second blocks the output, and the others fill the next record.
				const ping = h2.FrameHeaderSize + 8
				for range 2 + (recordSize-maxControlFrames)/ping + 1 {
					_ = f.WritePing(false, [8]byte{})
					synctest.Wait()
				}
				before := s.budget.Used(memory.Connections)
				send(f, upload)
				synctest.Wait()
				if held := s.budget.Used(memory.Connections) - before; held < 60_000 {
					t.Errorf("%d bytes are charged", held)
				}
				<-f.reading
				f.want(t, 0, "")
			})
		})
	}
}

func TestTheRestOfAPlainBodyIsChargedAsTheWhole(t *testing.T) {
	onSite(t, 0, func(t *testing.T, s *site) {
		s.server.handlerFor = always(noise(s.large))
		f := speakHTTP2(s.visit(""), wideWindow)
		_ = f.WriteWindowUpdate(0, wideWindow)
		synctest.Wait()
		f.reading <- struct{}{}
		id := f.get(fmt.Sprintf(partFormat, plainPart, 0, maxAtOnce))
		synctest.Wait()
		if held := s.budget.Used(memory.Connections); held < maxAtOnce {
			t.Errorf("%d bytes are charged", held)
		}
		<-f.reading
		f.wantIn(t, id, "|"+string(s.large[:maxAtOnce])+"target=")
	})
}

func TestAConnectionBeyondTheLimitCannotStallForLong(t *testing.T) {
	onSite(t, 1, func(t *testing.T, s *site) {
		s.visit(getOf("/slow"))
		f := speakHTTP2(s.visit(""), 0)
		id := f.get("/hit")
		time.Sleep(overflowTimeout)
		f.wantIn(t, id, "| CANCEL")
		f.wantIn(t, 0, "CLOSED")
	})
}

func TestStreamsOutliveTheResetsOfOthers(t *testing.T) {
	onSecureSite(t, 0, func(t *testing.T, s *site) {
		f := s.speakHTTP2(wideWindow)
		id := f.get("/wait")
		for range resetLimit.burst + maxStreams {
			_ = f.WriteRSTStream(f.get("/slow"), http2.ErrCodeCancel)
		}
		time.Sleep(time.Minute)
		close(s.release)
		f.wantIn(t, id, "/wait END")
		f.wantIn(t, 0, warning, "NO_ERROR) CLOSED")
	})
}

func TestAnIdleHTTP2ConnectionGivesWayOrTimesOut(t *testing.T) {
	onSecureSite(t, 2, func(t *testing.T, s *site) {
		busy, idle := s.speakHTTP2(wideWindow), s.speakHTTP2(wideWindow)
		busy.get("/wait")
		idle.wantIn(t, idle.get("/hit"), " END")
		time.Sleep(2 * minIdle)
		later := s.speakHTTP2(wideWindow)
		idle.want(t, 0, "CLOSED")

		time.Sleep(time.Hour / 2)
		later.get("/hit")
		time.Sleep(time.Hour - time.Second)
		_ = later.WritePing(false, [8]byte{})
		later.want(t, 0, "")
		time.Sleep(time.Second + goAwayTime)
		later.want(t, 0, warning+"GOAWAY(1 NO_ERROR) CLOSED")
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
		drained.want(t, 0, warning)
		drained.wantIn(t, drained.get("/on-its-way"), "/on-its-way END")
		_ = drained.WritePing(true, [8]byte([]byte(goAwayPing)))
		drained.want(t, 0, warning+"GOAWAY(3 NO_ERROR) CLOSED")

		go plain.server.Shutdown(context.Background())
		time.Sleep(10 * time.Second)
		idle.want(t, 0, warning+"GOAWAY(0 NO_ERROR) CLOSED")
		busy.want(t, 0, warning+"GOAWAY(1 NO_ERROR) ")
		late := busy.begin("POST", "/late", false)
		_ = busy.WriteData(late, true, []byte("x"))
		busy.want(t, late, "")
		close(plain.release)
		busy.wantIn(t, id, "/wait END")
		busy.wantIn(t, 0, "CLOSED")
	})
}
