package config

import (
	"fmt"
	"net/netip"
	"net/url"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// FuzzValues shows that a value is refused or in range, and that written out it is read back the same.
func FuzzValues(f *testing.F) {
	for _, s := range []string{"1.5 GiB", "1.5d12h", "12", "::ffff:10.0.0.1", "10.1.2.3/8", "::ffff:10.0.0.0/104", "https://[::1%25a]:1/", "a.b:80", "[::1]"} {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, s string) {
		roundTrip(t, s, parseSize, func(n int64) bool { return n > 0 })
		roundTrip(t, s, parseCount, func(n int) bool { return n > 0 })
		roundTrip(t, s, parseDuration, func(d time.Duration) bool { return d >= 0 && d <= object.MaxSpan })
		roundTrip(t, s, parseTimeout, func(d time.Duration) bool { return d >= time.Millisecond })
		roundTrip(t, s, parseIP, func(ip netip.Addr) bool { return !ip.Is4In6() && !ip.IsUnspecified() })
		// Clients' addresses are compared unmapped, so a mapped network would hold none.
		roundTrip(t, s, parseNetwork, func(n netip.Prefix) bool { return n.Contains(n.Addr().Unmap()) })
		roundTrip(t, s, parseOrigin, func(u *url.URL) bool { return u.Hostname() != "" && u.RequestURI() == "/" })
		for _, parse := range []func(string) (string, error){parseName, parsePath, parseCookie, parseListen, parseSeed} {
			roundTrip(t, s, parse, func(s string) bool { return s != "" })
		}
	})
}

func roundTrip[T any](t *testing.T, s string, parse func(string) (T, error), valid func(T) bool) {
	t.Helper()
	v, err := parse(s)
	if err != nil {
		return
	}
	if again, err := parse(fmt.Sprint(v)); !valid(v) || err != nil || fmt.Sprint(again) != fmt.Sprint(v) {
		t.Fatalf("%q is the %T %v, and then %v, %v", s, v, v, again, err)
	}
}
