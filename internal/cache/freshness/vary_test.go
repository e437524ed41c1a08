package freshness

import (
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestVariants(t *testing.T) {
	long := "A: " + strings.Repeat("x", 300)
	for _, tt := range []struct {
		response, first, second string
		match                   bool
	}{
		{"", "A: 1", "A: 2", true},
		{"Vary: A", "A: 1|B: 1", "B: 2|a: 1", true},
		{"Vary: A", "A: 1,2", "A: 1 |A:  2", true},
		{"Vary: A", "A: 1, 2", "A: 2, 1", false},
		{"Vary: A", "A: x", "A: X", false},
		{"Vary: A", "A:", "", false},
		{"Vary: A", `A: "1, 2"`, `A: "1,2"`, false},
		{"Vary: A", long + "1", long + "1", true},
		{"Vary: A", long + "1", long + "2", false},
		{"Vary: A|Vary: b", "A: 1", "B: 1", false},
		{"Vary: Origin", "Origin: https://a,", "Origin: https://a", false},
		{"Vary: Origin", "Origin: https://a|Origin:", "Origin: https://a", false},
		{"Vary: X-Theme", "X_Theme: dark", "", false},
		{"Vary: X-Theme", "X-Theme: a|x.theme: b", "X-Theme: a", false},
		{"Vary: X_Theme", "X-Theme: dark", "", false},
		{"Vary: Accept-Language", "Accept-Language: d e", "Accept-Language: de", false},
		{"Vary: Accept-Language", "Accept-Language: ,de", "Accept-Language: de", false},
		{"Content-Encoding: br", "Accept_Encoding: br", "", false},
		{"Vary: Cookie", "Cookie: a=1,2", "Cookie: a=1, 2", false},
		{"Vary: Accept-Language", "Accept-Language: en, DE", "Accept-Language: EN,de", true},
		{"Vary: Accept-Language", "Accept-Language: en, de", "Accept-Language: de, en", false},
		{"Vary: Accept-Language", "Accept-Language: en;q=1.0, de", "Accept-Language: de, en;q=1.0", false},
		{"Vary: Accept-Language", "Accept-Language: fr, en;q=0.5, de;q=0.50", "Accept-Language: fr, de;q=0.50, en;q=0.5", false},
		{"Vary: Accept-Language", "Accept-Language: en;q=0.45, de;Q=0.5, fr", "Accept-Language: fr, de;q=0.5|Accept-Language: en;q=0.45", true},
		{"Vary: Accept-Language", "Accept-Language: en;q=x, de", "Accept-Language: de, en;q=x", false},
		{"Vary: Accept-Language", "Accept-Language: en;q=1.5, de", "Accept-Language: de, en;q=1.5", false},
		{"Vary: Accept-Language", "Accept-Language: en ;q=0.5, en-US", "Accept-Language: en;q=0.5, en-US", true},
		{"Vary: Accept-Language", "Accept-Language: en;q=0.5, de", "Accept-Language: en, de;q=0.5", false},
		{"Content-Encoding: gzip", "Accept-Encoding: gzip", "", false}, // deliberate: the origin forgot Vary
	} {
		v := VariantOf(&object.Request{Header: header(tt.first)}, Vary(header(tt.response)))
		if Matches(&object.Request{Header: header(tt.second)}, &v) != tt.match {
			t.Errorf("%s: %q and %q match: %v", tt.response, tt.first, tt.second, !tt.match)
		}
	}
}

func TestMatchingAllocatesNothing(t *testing.T) {
	req := &object.Request{Header: header("Accept-Language: en-GB,en;q=0.9,de;q=0.8|Accept-Encoding: gzip, br|Cookie: a=1")}
	v := VariantOf(req, "accept-encoding,accept-language,cookie")
	if n := testing.AllocsPerRun(100, func() { Matches(req, &v) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}
