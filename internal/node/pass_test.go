package node

import (
	"bytes"
	"net"
	"strings"
	"testing"
)

// privateSite answers every request with 1 KiB that cannot be stored. It allocates nothing for a request.
func privateSite(t testing.TB) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	response := []byte("HTTP/1.1 200 OK\r\nCache-Control: private\r\nContent-Length: 1024\r\nContent-Type: text/html\r\n" +
		"Date: Fri, 01 Jan 2027 00:00:00 GMT\r\n\r\n" + strings.Repeat("x", 1021) + "END")
	go func() {
		for c, err := l.Accept(); err == nil; c, err = l.Accept() {
			go func() {
				defer c.Close()
				in := make([]byte, 4<<10)
				for n, err := c.Read(in); err == nil; n, err = c.Read(in) {
					if bytes.HasSuffix(in[:n], []byte("\r\n\r\n")) {
						_, _ = c.Write(response) // the next read fails too
					}
				}
			}()
		}
	}()
	return "http://" + l.Addr().String()
}

func BenchmarkPass(b *testing.B) {
	for name, cookie := range map[string]string{"login": "wordpress_logged_in_1", "session": "visit"} {
		b.Run(name, func(b *testing.B) {
			pass := hitter(b, start(b, "--origin", privateSite(b)), "GET /account"+browser+"Cookie: "+cookie+"=1\r\n\r\n", "END")
			pass()
			b.ReportAllocs()
			for b.Loop() {
				pass()
			}
		})
	}
}
