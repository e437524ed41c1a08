package vcl

import "testing"

// The values are Varnish 7.1.1's.
func TestAcceptsGzip(t *testing.T) {
	for want, values := range map[bool][]string{
		true: {
			"gzip", "GZip", "br, gzip", "gzip;q=0.001", "gzip ; q = 1", "gzip;q=.5", "gzip;Q=0", "x-gzip;q=0",
			"gzip;q=0,x-gzip", `"gzip"`, "deflate;q=0,gzip", "gzip deflate",
		},
		false: {
			"", "gzip;q=0", "gzip; q=0.000", "gzip;q=", "gzip;q=x", "gzip;q=-1", "gzip;a=b;q=0",
			"gzip;q=0, gzip", "*", "identity", "gzipped", "notgzip",
		},
	} {
		for _, value := range values {
			if acceptsGzip(value) != want {
				t.Errorf("%q: want %v", value, want)
			}
		}
	}
	if n := testing.AllocsPerRun(10, func() { acceptsGzip("br;q=1, gzip;q=0.5") }); n > 0 {
		t.Errorf("%v allocations", n)
	}
}
