package program

import (
	"os"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

const (
	browserHeader = "Host: shop.example\r\nUser-Agent: Mozilla/5.0 (X11; Linux x86_64) Gecko/20100101 Firefox/140.0\r\n" +
		"Accept: text/html,application/xhtml+xml\r\nAccept-Language: en-GB,en;q=0.5\r\nAccept-Encoding: gzip, deflate, br\r\n" +
		"X-Forwarded-Proto: https\r\nX-Forwarded-For: 192.0.2.7\r\n"
	pageHeader = "Date: Fri, 02 Jan 2026 03:04:05 GMT\r\nServer: nginx\r\nContent-Type: text/html\r\nContent-Length: 1024\r\n" +
		"Cache-Control: public, max-age=86400\r\nTags: store,category-4,product-42\r\nVary: Accept-Encoding\r\nAge: 5\r\nVia: 1.1 cache\r\n"
)

// shopHit returns a function that does all of VCL's part in one hit.
func shopHit(tb testing.TB, header object.Header) func() {
	text, err := os.ReadFile("testdata/shop.vcl")
	if err != nil {
		tb.Fatal(err)
	}
	p, t := start(tb, string(text)), newTask("")
	host, client := t.Host, t.ClientAddr
	return func() {
		t.Reset()
		t.Host, t.ClientAddr, t.ObjLife.TTL, t.ObjHits = host, client, time.Hour, 7
		t.Req.Method, t.Req.URL = "GET", "/women/tops/striped-shirt.html"
		t.Req.Header.Load(header)
		t.Resp.Header.Load(pageHeader)
		if p.Run(Recv, t) != DoHash || p.Run(Hash, t) != DoLookup || p.Run(Hit, t) != DoDeliver || p.Run(Deliver, t) != DoDeliver {
			tb.Fatal("not a hit: ", t.Err)
		}
	}
}

func TestHitAllocatesNothing(t *testing.T) {
	if n := testing.AllocsPerRun(100, shopHit(t, browserHeader)); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkShopHit(b *testing.B) {
	for _, c := range []struct{ name, cookie string }{{"guest", ""}, {"customer", "Cookie: session=0123456789abcdef; segment=9bf9a599123e6402; theme=dark\r\n"}} {
		b.Run(c.name, func(b *testing.B) {
			hit := shopHit(b, browserHeader+object.Header(c.cookie))
			b.ReportAllocs()
			for b.Loop() {
				hit()
			}
		})
	}
}
