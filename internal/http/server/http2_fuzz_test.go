package server

import (
	"bytes"
	"context"
	"io"
	"log"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/panics"
)

// recorded returns what a client sends after its preface.
func recorded(say func(f *framer)) []byte {
	var sent bytes.Buffer
	f := &framer{Framer: http2.NewFramer(&sent, nil), next: 1}
	f.encoder = hpack.NewEncoder(&f.block)
	say(f)
	return sent.Bytes()
}

// FuzzHTTP2Connection shows that whatever a client sends, it is sent valid frames that follow the end of no
// stream, nothing panics, and the connection ends with no goroutine, charge or reference left (see onSite).
func FuzzHTTP2Connection(f *testing.F) {
	f.Add(uint16(9), recorded(func(f *framer) {
		f.get("/hit", "cookie", "a=1", "cookie", "b=2")
		_ = f.WriteWindowUpdate(f.get("/large"), 100_000)
		_ = f.WriteRSTStream(f.get("/slow"), http2.ErrCodeCancel)
		_ = f.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize, Val: 1}, http2.Setting{ID: http2.SettingHeaderTableSize, Val: 50})
		f.get("/trailer")
		_ = f.WritePing(false, [8]byte{})
	}))
	f.Add(uint16(1000), recorded(func(f *framer) {
		id := f.begin("POST", "/", false, "content-length", "5003")
		_ = f.WriteDataPadded(id, false, []byte("abc"), make([]byte, 3))
		_ = f.WriteData(id, false, make([]byte, 5000))
		f.fields(id, true, "sum", "1")
		_ = f.WriteHeaders(http2.HeadersFrameParam{StreamID: 3, BlockFragment: []byte{0x82, 0x86}, PadLength: 2, Priority: http2.PriorityParam{Weight: 3}})
		_ = f.WriteContinuation(3, true, []byte{0x84, 0x01, 0x01, 'h'})
		_ = f.WriteGoAway(0, http2.ErrCodeNo, nil)
	}))
	f.Fuzz(func(t *testing.T, segment uint16, input []byte) {
		if bytes.Contains(input, []byte("/wait")) || bytes.Contains(input, []byte("/inform")) || bytes.Contains(input, []byte("/slow-body")) ||
			bytes.Contains(input, []byte("/panic")) || bytes.Contains(input, []byte("/bug")) {
			return // the handler needs a test's help for these
		}
		before := panics.Count()
		onSite(t, 0, func(t *testing.T, s *site) {
			s.large = s.large[:100_000]
			v := s.visit("")
			client := speakHTTP2(v, 20_000)
			for part := range slices.Chunk(input, int(segment)+1) {
				_, _ = v.Write(part) // the server may have closed
			}
			time.Sleep(2 * stallTimeout)
			v.Close()
			if got := client.got(0); strings.Contains(got, "INVALID") {
				t.Errorf("the server has sent %s", got)
			}
		})
		if panics.Count() != before {
			t.Error("the server has panicked")
		}
	})
}

// noted answers every request at once, and keeps the last.
type noted struct{ request *object.Request }

func (n *noted) Lookup(req *object.Request, reply *object.Reply) bool {
	n.request = req.Clone()
	reply.Say(200, "OK", "")
	return true
}

func (*noted) Fetch(context.Context, *object.Request, *object.Reply) error { return nil }

// FuzzHTTP2AgainstNetHTTP shows that net/http takes each request that is taken here, and reads it the same way. The
// input has a field on each line, whose name ends at a tab.
func FuzzHTTP2AgainstNetHTTP(f *testing.F) {
	const get = ":method\tGET\n:scheme\thttps\n:authority\th:1\n:path\t/a?b\n"
	for _, fields := range []string{
		"", "cookie\ta=1\nx-a\t1\ncookie\tb=2\nx-a\t 2", "host\tH:1", "te\ttrailers", "te\tgzip", "content-length\t0", "content-length\t1\ncontent-length\t1",
		"A\t1", "a b\t1", "a\t\x00", "a\t\xff", ":path\t/b", ":protocol\tx", "upgrade\tx", "expect\t100-continue", "trailer\tsum", "content_length\t1",
	} {
		f.Add(get+fields, true)
		f.Add(get+fields, false)
	}
	f.Add(":method\tOPTIONS\n:scheme\thttp\n:path\t*\nhost\th", true)
	f.Add(":method\tGET\n:scheme\thttp\n:path\t//a%zz\n:authority\tu@h", true)
	f.Fuzz(func(t *testing.T, input string, end bool) {
		var pairs []string
		for line := range strings.Lines(input) {
			name, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), "\t")
			pairs = append(pairs, name, value)
		}
		onSite(t, 0, func(t *testing.T, s *site) {
			var ours noted
			s.server.handlerFor = always(&ours)
			speakHTTP2(s.visit(""), wideWindow).fields(1, end, pairs...)
			if synctest.Wait(); ours.request != nil {
				compare(t, ours.request, readByNetHTTP(t, end, pairs))
			}
		})
	})
}

func readByNetHTTP(t *testing.T, end bool, pairs []string) (read *http.Request) {
	t.Helper()
	server := &http.Server{
		Handler:   http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { read = r }),
		Protocols: new(http.Protocols), DisableGeneralOptionsHandler: true, ErrorLog: log.New(io.Discard, "", 0),
	}
	server.Protocols.SetUnencryptedHTTP2(true)
	defer server.Close()
	listener := &site{conns: make(chan net.Conn)}
	go func() { _ = server.Serve(listener) }()
	v := listener.visit("")
	defer v.Close()
	speakHTTP2(v, wideWindow).fields(1, end, pairs...)
	if synctest.Wait(); read == nil {
		t.Fatal("net/http refuses it")
	}
	return read
}

func compare(t *testing.T, ours *object.Request, theirs *http.Request) {
	t.Helper()
	if ours.Method != theirs.Method || ours.Target != theirs.RequestURI || theirs.Host != "" && ours.Host != object.Trim(theirs.Host) || ours.Length != theirs.ContentLength {
		t.Errorf("got %s %q %q of length %d, and net/http %s %q %q of length %d",
			ours.Method, ours.Host, ours.Target, ours.Length, theirs.Method, theirs.Host, theirs.RequestURI, theirs.ContentLength)
	}
	// Each has its own way with these.
	apart := []string{"Host", "Transfer-Encoding", "Trailer", "Expect"}
	got, want := http.Header{}, http.Header{}
	for name, value := range ours.Header.Without(apart...).All() {
		got[name] = append(got[name], value)
	}
	for name, values := range theirs.Header {
		for _, value := range values {
			if !slices.Contains(apart, name) {
				want[name] = append(want[name], object.Trim(value))
			}
		}
	}
	if !maps.EqualFunc(got, want, slices.Equal) {
		t.Errorf("got the fields %q, and net/http %q", got, want)
	}
}
