package node

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// routed has a route with everything that a hit has to carry out.
const routed = `
sites:
  other: {hosts: "*.example.org"}
  site:
    hosts: example.com
    routes:
      - {paths: [/admin/*, /cart], pass: true}
      - paths: [/small, /large]
        ignore-query: utm_*
        sort-query: true
        key-cookies: theme
        key-headers: X-Country
        honor-no-cache: true
        request-headers: {remove: X-Debug}
        response-headers: {set: {X-Frame-Options: DENY}, remove: Server}
`

func routedHitter(t testing.TB, target string) func() []byte {
	file := filepath.Join(t.TempDir(), "routed.yaml")
	if err := os.WriteFile(file, []byte(routed), 0o600); err != nil {
		t.Fatal(err)
	}
	hit := hitter(t, start(t, "--origin", site(t), "--config", file), "GET "+target+browser+"\r\n", "END")
	warm(t, hit)
	if reply := string(hit()); !strings.Contains(reply, "; hit;") || !strings.Contains(reply, "X-Frame-Options: DENY") {
		t.Fatalf("got %.600q", reply)
	}
	return hit
}

func TestARoutedHitAllocatesNothing(t *testing.T) {
	hit := routedHitter(t, "/%73mall?b=1&utm%5Fa=1&a=2")
	allocs := 1.0
	for try := 0; allocs != 0 && try < 20; try++ {
		allocs = testing.AllocsPerRun(500, func() { hit() })
	}
	if allocs != 0 {
		t.Errorf("%v allocations a hit", allocs)
	}
}

func BenchmarkRoutedHit(b *testing.B) {
	hit := routedHitter(b, "/small?b=1&utm_a=1&a=2")
	b.ReportAllocs()
	for b.Loop() {
		hit()
	}
}
