package backend

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/coldframe-cache/coldframe/internal/http/origin"
	"github.com/coldframe-cache/coldframe/internal/object"
)

const short, long = time.Millisecond, time.Minute

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func newSet(t *testing.T, shield bool) *Set {
	s := NewSet(shield, origin.Config{}, slog.New(slog.DiscardHandler))
	t.Cleanup(s.Close)
	return s
}

// serve returns the address of an origin.
func serve(t *testing.T, h http.HandlerFunc) string {
	s := httptest.NewServer(h)
	t.Cleanup(s.Close)
	return s.Listener.Addr().String()
}

func echoHost(w http.ResponseWriter, r *http.Request) { _, _ = io.WriteString(w, r.Host) }

// get returns the body, or the kind of failure.
func get(ctx context.Context, s *Server, host string, timeouts origin.Timeouts) string {
	resp, err := s.Do(ctx, &object.Request{Method: "GET", Target: "/", Host: host}, timeouts)
	if err != nil {
		return string(origin.KindOf(err))
	}
	defer resp.Close()
	if resp.Stream != nil {
		body, err := io.ReadAll(resp.Stream)
		if err != nil {
			return string(origin.KindOf(err))
		}
		return string(body)
	}
	return string(resp.Body.Bytes())
}

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: %v, want %v", what, got, want)
	}
}

func TestAddressesAndHostHeaders(t *testing.T) {
	address := serve(t, echoHost)
	host, port, _ := net.SplitHostPort(address)
	socket, err := net.Listen("unix", filepath.Join(t.TempDir(), "s"))
	if err != nil {
		t.Fatal(err)
	}
	local := &httptest.Server{Listener: socket, Config: &http.Server{Handler: http.HandlerFunc(echoHost)}}
	local.Start()
	defer local.Close()

	set := newSet(t, true)
	for _, c := range []struct {
		spec       Spec
		host, want string
	}{
		{Spec{Host: host, Port: port}, "", host},
		{Spec{Host: address, Port: "1"}, "", address},
		{Spec{Host: host + " " + port, HostHeader: "own"}, "", "own"},
		{Spec{Host: address, HostHeader: "own"}, "asked", "asked"},
		{Spec{Path: socket.Addr().String()}, "", "0.0.0.0"},
	} {
		s := set.Declare(c.spec)
		for range 2 { // the second finds an idle connection
			expect(t, fmt.Sprint(c.spec), get(t.Context(), s, c.host, origin.Timeouts{}), c.want)
		}
		if c.spec.Path == "" {
			expect(t, "IP", s.IP().String(), address)
		}
	}
	for in, want := range map[string]string{"::1": "::1 80", "[::1]": "::1 80", "[::1]:81": "::1 81", "a:": "a 80", "": " 80"} {
		host, port := SplitAddress(in, "80")
		expect(t, in, host+" "+port, want)
	}
}

func TestARequestsTimeoutsOutrankTheServers(t *testing.T) {
	address := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Host == "body" {
			w.(http.Flusher).Flush()
		}
		<-r.Context().Done()
	})
	set := newSet(t, true)
	hasty := set.Declare(Spec{Host: address, Timeouts: origin.Timeouts{FirstByte: short}})
	patient := set.Declare(Spec{Host: address, Timeouts: origin.Timeouts{FirstByte: time.Hour, BetweenBytes: time.Hour}})
	expect(t, "the server's", get(t.Context(), hasty, "", origin.Timeouts{}), string(origin.FirstByteTimeout))
	expect(t, "the request's", get(t.Context(), patient, "", origin.Timeouts{FirstByte: short}), string(origin.FirstByteTimeout))
	expect(t, "both", get(t.Context(), hasty, "body", origin.Timeouts{FirstByte: long, BetweenBytes: 100 * short}), string(origin.BetweenBytesTimeout))
}

func TestMaxConnectionsRefusesAtOnce(t *testing.T) {
	arrived, answer := make(chan struct{}, 2), make(chan struct{})
	s := newSet(t, true).Declare(Spec{MaxConnections: 1, Host: serve(t, func(w http.ResponseWriter, r *http.Request) {
		arrived <- struct{}{}
		<-answer
		echoHost(w, r)
	})})
	first := make(chan string)
	go func() { first <- get(t.Context(), s, "first", origin.Timeouts{}) }()
	<-arrived
	expect(t, "the second", get(t.Context(), s, "second", origin.Timeouts{FirstByte: time.Hour}), string(origin.QueueFull))
	close(answer)
	expect(t, "the first", <-first, "first")
	expect(t, "the third", get(t.Context(), s, "third", origin.Timeouts{}), "third")
}

// probed is an origin that answers each probe only when a test says how.
type probed struct {
	address  string
	requests chan *http.Request
	statuses chan int
}

func serveProbes(t *testing.T) *probed {
	p := &probed{requests: make(chan *http.Request), statuses: make(chan int)}
	p.address = serve(t, func(w http.ResponseWriter, r *http.Request) {
		select {
		case p.requests <- r:
		case <-r.Context().Done():
		}
		select {
		case status := <-p.statuses:
			w.WriteHeader(status)
		case <-r.Context().Done():
		}
	})
	return p
}

func TestProbesAreCountedAsInVarnish(t *testing.T) {
	for _, c := range []struct {
		probe           Probe
		results, health string
	}{
		{Probe{Initial: 2}, "+-------+++", "hhhhhhssssh"},
		{Probe{Window: 3, Threshold: 2, Initial: 0}, "+-+--++", "sshsssh"},
		{Probe{Window: 2, Threshold: 1, Initial: 9}, "--+", "hsh"},
		{Probe{Window: 64, Threshold: 64, Initial: 64}, "+-+", "hss"},
		{Probe{Window: 1, Threshold: 1, Expected: 204}, "+-", "sh"},
	} {
		p := serveProbes(t)
		c.probe.Interval, c.probe.Timeout = short, long
		set := newSet(t, true)
		s := set.Declare(Spec{Name: "web", Host: p.address, Probe: &c.probe})
		<-p.requests
		health := ""
		for _, result := range c.results {
			p.statuses <- map[rune]int{'+': 200, '-': 204}[result]
			<-p.requests // probes do not overlap, so the last has been counted
			health += map[bool]string{true: "h", false: "s"}[s.Healthy()]
			if !maps.Equal(set.Health(), map[string]bool{"web": s.Healthy()}) {
				t.Errorf("the set says %v", set.Health())
			}
			if !s.Healthy() {
				expect(t, "a request", get(t.Context(), s, "", origin.Timeouts{}), string(origin.Sick))
			}
		}
		expect(t, fmt.Sprint(c.probe), health, c.health)
	}
}

func TestWhatAProbeSends(t *testing.T) {
	for want, probe := range map[string]Probe{
		"GET / own true":      {},
		"GET /up?a own true":  {URL: "/up?a"},
		"HEAD /x other false": {Request: []string{"HEAD /x HTTP/1.1", "Host: other"}},
	} {
		p := serveProbes(t)
		probe.Threshold, probe.Timeout = 1, long
		set := newSet(t, true)
		s := set.Declare(Spec{Host: p.address, HostHeader: "own", Probe: &probe})
		r := <-p.requests
		expect(t, "the probe", fmt.Sprintln(r.Method, r.RequestURI, r.Host, r.Close), want+"\n")
		expect(t, "opinions before the first probe", len(set.Health()), 0)
		p.statuses <- 200
		expect(t, "health, which waits for the first probe", s.Healthy(), true)
	}
}

func TestAProbeTimesOut(t *testing.T) {
	s := newSet(t, true).Declare(Spec{Host: serveProbes(t).address, Probe: &Probe{Timeout: short, Initial: 2}})
	expect(t, "health", s.Healthy(), false)
}

func TestAnEdgeIsToldTheHealth(t *testing.T) {
	set := newSet(t, false)
	s := set.Declare(Spec{Name: "web", Probe: &Probe{}, Host: serve(t, func(http.ResponseWriter, *http.Request) { t.Error("an edge has reached the origin") })})
	expect(t, "untold", s.Healthy(), true)
	set.Learn(map[string]bool{"web": false})
	expect(t, "told", s.Healthy(), false)
	set.Learn(nil)
	expect(t, "untold again", s.Healthy(), true)
	expect(t, "a request", get(t.Context(), s, "", origin.Timeouts{}), string(origin.Unreachable))
}
