package backend

import (
	"context"
	"errors"
	"maps"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coldframe-cache/coldframe/internal/http/origin"
)

// zone is a DNS that gives every name the same addresses.
type zone struct {
	addresses atomic.Value // a string; empty for a failure
	lookups   atomic.Int32
}

func newDynamic(set *Set, spec DynamicSpec, addresses string) (*Dynamic, *zone) {
	spec.Name, spec.TTL, spec.RetryAfter, spec.UsageTimeout, spec.FirstLookupTimeout = "d", time.Minute, time.Second, time.Hour, long
	d, z := set.NewDynamic(spec), new(zone)
	z.addresses.Store(addresses)
	d.lookup = func(context.Context, string, string) (found []netip.Addr, err error) {
		z.lookups.Add(1)
		for a := range strings.FieldsSeq(z.addresses.Load().(string)) {
			found = append(found, netip.MustParseAddr(a))
		}
		if found == nil {
			err = errors.New("no such host")
		}
		return found, err
	}
	return d, z
}

func TestADynamicBackendFollowsDNS(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		allowed := func(a netip.Addr) bool { return a.String() != "127.0.0.9" }
		d, z := newDynamic(newSet(t, true), DynamicSpec{Spec: Spec{Port: "81"}, Allowed: allowed}, "")
		b := d.Backend("Web.Test:6081", "")
		expect(t, "the name", b.Name(), "d(web.test:81)")
		for _, step := range []struct {
			addresses string
			wait      time.Duration
			want      string
		}{
			{"", 0, "- -"},
			{"127.0.0.1 127.0.0.9 ::1", time.Second, "d(127.0.0.1:81) d([::1]:81)"},
			{"127.0.0.2", time.Minute - 1, "d(127.0.0.1:81) d([::1]:81)"},
			{"127.0.0.2", 1, "d(127.0.0.2:81) d(127.0.0.2:81)"},
			{"", time.Minute, "d(127.0.0.2:81) d(127.0.0.2:81)"},
			{"127.0.0.9", time.Second, "- -"},
		} {
			z.addresses.Store(step.addresses)
			time.Sleep(step.wait)
			synctest.Wait()
			expect(t, step.addresses, nameOf(pick(b))+" "+nameOf(pick(b)), step.want)
			expect(t, "health", b.Healthy(), step.want != "- -")
		}

		z.addresses.Store("127.0.0.1")
		time.Sleep(time.Hour + time.Second)
		synctest.Wait()
		expect(t, "what is left of an unused host", len(d.domains)+len(d.servers), 0)
		expect(t, "its next use", nameOf(pick(b)), "d(127.0.0.1:81)")
	})
}

func TestHostsFromRequestsAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, z := newDynamic(newSet(t, true), DynamicSpec{Spec: Spec{Port: "80"}, PerHost: true}, "127.0.0.1")
		busy := d.Backend("busy", "")
		kept := pick(busy)
		for i := range maxDomains + 50 {
			time.Sleep(time.Nanosecond)
			pick(d.Backend("host"+strconv.Itoa(i), ""))
			expect(t, "the busy host's server", pick(busy), kept)
		}
		synctest.Wait()
		if len(d.domains) > maxDomains || len(d.servers) > maxDomains || d.hosts.Size() > maxDomains {
			t.Errorf("%d domains, %d servers and %d hosts", len(d.domains), len(d.servers), d.hosts.Size())
		}
		lookups := z.lookups.Load()
		for _, name := range []string{"", "a/b", "a)", "\xff", strings.Repeat("a", 254), "a:" + strings.Repeat("1", 600)} {
			expect(t, name, d.Backend(name, ""), nil)
		}
		expect(t, "a bad port", d.Backend("a", "8 0"), nil)
		expect(t, "lookups", z.lookups.Load(), lookups)
	})
}

func TestADynamicBackendGoesFromEdgeToShield(t *testing.T) {
	_, port, _ := net.SplitHostPort(serve(t, echoHost))
	for perHost, want := range map[bool]string{false: "127.0.0.1", true: "a.test"} {
		spec := DynamicSpec{Spec: Spec{Port: "1", Probe: &Probe{Initial: 2, Timeout: long}}, PerHost: perHost}
		edge, shield := newSet(t, false), newSet(t, true)
		atEdge, edgeZone := newDynamic(edge, spec, "127.0.0.1")
		atShield, _ := newDynamic(shield, spec, "127.0.0.1")

		hint := atEdge.Backend("a.test", port)
		server := pick(shield.Find(pick(hint).ID()))
		expect(t, "the Host", get(t.Context(), server, "", origin.Timeouts{}), want)
		expect(t, "sharing", pick(atShield.Backend("b.test", port)) == server, !perHost)
		if health := shield.Health(); !maps.Equal(health, map[string]bool{hint.ID(): true, "d(b.test:" + port + ")": true}) {
			t.Errorf("health is %v", health)
		}
		edge.Learn(map[string]bool{hint.ID(): false})
		expect(t, "health at the edge", hint.Healthy(), false)
		expect(t, "lookups at the edge", edgeZone.lookups.Load(), 0)
		expect(t, "an IPv6 host", shield.Find(atEdge.Backend("[::1]", port).ID()).ID(), "d([::1]:"+port+")")
	}
}
