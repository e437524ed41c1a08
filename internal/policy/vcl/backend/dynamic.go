package backend

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/coldframe-cache/coldframe/internal/observe/logs"
)

// Host names may come from clients, so everything that grows with them is bounded.
const (
	maxDomains   = 1024
	maxAddresses = 32
	maxHostLen   = 253
	maxPortLen   = 32
)

// DynamicSpec describes a director whose servers come from DNS.
type DynamicSpec struct {
	// Spec is the template for each server. Its Name is the director's, and its Port the default.
	Spec
	// PerHost keeps two hosts from sharing the server at an address.
	PerHost bool
	// Allowed, if not nil, says which addresses may be used.
	Allowed func(netip.Addr) bool
	// TTL is the time between lookups, and RetryAfter that after one has failed.
	TTL, RetryAfter time.Duration
	// UsageTimeout is how long an unused host is kept.
	UsageTimeout time.Duration
	// FirstLookupTimeout is how long a request waits for a new host's addresses.
	FirstLookupTimeout time.Duration
}

// Dynamic makes a backend of any host name.
type Dynamic struct {
	set        *Set
	spec       DynamicSpec
	lookup     func(ctx context.Context, network, host string) ([]netip.Addr, error)
	failureLog *logs.Limited
	// hosts caches the results of Backend, so that a hit allocates nothing.
	hosts *xsync.Map[[2]string, *host]

	running sync.WaitGroup
	mu      sync.Mutex
	// domains, by ID, is empty at an edge, and nil once the set is closed.
	domains map[string]*domain
	// servers is by name.
	servers map[string]*Server
}

// NewDynamic adds a dynamic director.
func (s *Set) NewDynamic(spec DynamicSpec) *Dynamic {
	d := &Dynamic{
		set: s, spec: spec, lookup: net.DefaultResolver.LookupNetIP,
		failureLog: logs.NewLimited(s.log, "a dynamic backend has no address"),
		hosts:      xsync.NewMap[[2]string, *host](), domains: map[string]*domain{}, servers: map[string]*Server{},
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.factories[spec.Name], s.dynamics = d, append(s.dynamics, d)
	return d
}

// Backend returns the backend for a host, or nil if the name or the port is not valid.
// It does no DNS lookup, and clones the strings that it keeps.
func (d *Dynamic) Backend(name, port string) Backend {
	if h, ok := d.hosts.Load([2]string{name, port}); ok {
		return h
	}
	key := [2]string{strings.Clone(name), strings.Clone(port)}
	h := &host{director: d}
	// A port in the name is dropped: the name may be a client's Host, and the port is not the client's to choose.
	h.name, _ = SplitAddress(key[0], "")
	h.port = cmp.Or(key[1], d.spec.Port)
	if !isHostText(h.name, maxHostLen) || !isHostText(h.port, maxPortLen) || len(name)+len(port) > 2*maxHostLen {
		return nil
	}
	h.name = strings.ToLower(h.name)
	h.id = d.spec.Name + "(" + net.JoinHostPort(h.name, h.port) + ")"
	if d.hosts.Size() >= maxDomains {
		d.hosts.Clear()
	}
	d.hosts.Store(key, h)
	return h
}

// isHostText reports whether s could be a host name, an address or a port.
func isHostText(s string, limit int) bool {
	return s != "" && len(s) <= limit && strings.Trim(s, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_:") == ""
}

func (d *Dynamic) fromArguments(arguments string) Backend {
	return d.Backend(SplitAddress(arguments, ""))
}

func (d *Dynamic) report(health map[string]bool) {
	if d.spec.Probe == nil {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for id, dom := range d.domains {
		if healthy, known := dom.health(); known {
			health[id] = healthy
		}
	}
}

func (d *Dynamic) close() {
	d.mu.Lock()
	for _, dom := range d.domains {
		dom.stop()
	}
	d.domains = nil
	d.mu.Unlock()
	d.running.Wait()
}

// host is the Backend that VCL gets for a host and port. It has no pointer to its domain, but finds
// or makes that on each use, so it stays valid after the domain has been dropped.
type host struct {
	director       *Dynamic
	name, port, id string
}

func (h *host) Name() string { return h.id }
func (h *host) ID() string   { return h.id }

func (h *host) Healthy() bool {
	if set := h.director.set; !set.shield {
		return set.reportedHealthy(h.id)
	}
	servers, _ := h.director.use(h)
	return firstHealthy(servers, 0) >= 0
}

func (*host) contains(Backend) bool { return false }

// choose takes the healthy addresses in turn. An edge resolves no names, so it returns a placeholder for the host.
func (h *host) choose(Request) Backend {
	if set := h.director.set; !set.shield {
		return set.newServer(Spec{Name: h.id, Host: h.name, Port: h.port}, h.id)
	}
	servers, dom := h.director.use(h)
	if len(servers) == 0 {
		return nil
	}
	i := max(firstHealthy(servers, int(dom.next.Load())), 0)
	dom.next.Store(int64(i + 1))
	return servers[i]
}
