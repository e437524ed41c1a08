// Under the race detector, a sync.Pool drops some of what it is given.
//go:build !race

package node

import (
	"bytes"
	"net"
	"strings"
	"testing"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// http2Hitter returns a function that asks for the path as a browser does, and reads a reply
// that ends in "END". It returns the reply's frames, and allocates nothing itself.
func http2Hitter(t testing.TB, c net.Conn, path string) func() []byte {
	var block, out bytes.Buffer
	encoder, framer := hpack.NewEncoder(&block), http2.NewFramer(&out, nil)
	out.WriteString(http2.ClientPreface)
	_ = framer.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize, Val: 1 << 20})
	_ = framer.WriteWindowUpdate(0, 1<<20)
	fields := []hpack.HeaderField{{Name: ":method", Value: "GET"}, {Name: ":scheme", Value: "https"}, {Name: ":authority", Value: "example.com"}, {Name: ":path", Value: path, Sensitive: true}}
	for name, value := range object.Header(browser).Without("Host", "Connection").All() {
		if name != "" {
			fields = append(fields, hpack.HeaderField{Name: strings.ToLower(name), Value: value})
		}
	}
	t.Cleanup(func() { c.Close() })
	id, in := uint32(1), make([]byte, 128<<10)
	return func() []byte {
		block.Reset()
		for _, field := range fields {
			_ = encoder.WriteField(field)
		}
		_ = framer.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: block.Bytes(), EndStream: true, EndHeaders: true})
		_, err := out.WriteTo(c)
		got := 0
		for id += 2; err == nil && !bytes.HasSuffix(in[:got], []byte("END")); {
			var n int
			n, err = c.Read(in[got:])
			got += n
		}
		if err != nil {
			t.Fatalf("after %q: %v", in[:got], err)
		}
		_ = framer.WriteWindowUpdate(0, uint32(got))
		return in[:got]
	}
}

func TestAnHTTP2HitAllocatesNothing(t *testing.T) {
	n := start(t, append(tlsFlags(t, "a.test"), "--origin", site(t))...)
	for _, path := range []string{"/small", "/large", "/sendfile"} {
		c, err := net.Dial("tcp", n.ListenAddress())
		if err != nil {
			t.Fatal(err)
		}
		if allocs := leastAllocations(http2Hitter(t, c, path), 0); allocs != 0 {
			t.Errorf("%s: %v allocations a hit", path, allocs)
		}
	}
	// crypto/tls allocates for each read, at both ends.
	inTLS := leastAllocations(hitterOn(t, dialTLS(t, n), "GET /small"+browser+"\r\n", "END"), 3)
	if allocs := leastAllocations(http2Hitter(t, dialTLS(t, n, "h2"), "/small"), inTLS); allocs > inTLS {
		t.Errorf("over TLS: %v allocations a hit, and %v by HTTP/1.1", allocs, inTLS)
	}
}
