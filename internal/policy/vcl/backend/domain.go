package backend

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// minLookupPause keeps a very short ttl from causing a busy loop.
const minLookupPause = 100 * time.Millisecond

// domain is a shield's state for one host of a dynamic director: its servers, and the goroutine that resolves it.
type domain struct {
	host *host
	stop context.CancelFunc
	// firstLookupDone is closed after the first lookup.
	firstLookupDone chan struct{}
	servers         atomic.Pointer[[]*Server]
	next            atomic.Int64
	// used is guarded by the director's lock.
	used object.Instant
}

// use returns a host's servers. For a new host it waits for the first lookup, up to FirstLookupTimeout.
func (d *Dynamic) use(h *host) ([]*Server, *domain) {
	dom := d.domain(h)
	if dom == nil {
		return nil, nil
	}
	if dom.servers.Load() == nil {
		select {
		case <-dom.firstLookupDone:
		case <-time.After(d.spec.FirstLookupTimeout):
		}
	}
	return dom.list(), dom
}

func (d *Dynamic) domain(h *host) *domain {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.domains == nil {
		return nil
	}
	dom := d.domains[h.id]
	if dom == nil {
		if len(d.domains) >= maxDomains {
			d.dropIdlest()
		}
		ctx, stop := context.WithCancel(context.Background())
		dom = &domain{host: h, stop: stop, firstLookupDone: make(chan struct{})}
		d.domains[h.id] = dom
		d.running.Go(func() { d.keepResolved(ctx, dom) })
	}
	dom.used = object.Now()
	return dom
}

// dropIdlest drops the least recently used domain. It and drop need d.mu to be held.
func (d *Dynamic) dropIdlest() {
	d.drop(slices.MinFunc(slices.Collect(maps.Values(d.domains)), func(a, b *domain) int { return cmp.Compare(a.used, b.used) }))
}

func (d *Dynamic) drop(dom *domain) {
	if dom.stop(); d.domains[dom.host.id] == dom {
		delete(d.domains, dom.host.id)
	}
}

// keepResolved looks the host up at intervals until it is dropped.
func (d *Dynamic) keepResolved(ctx context.Context, dom *domain) {
	defer func() { d.release(dom.list()) }()
	due := time.NewTimer(d.refresh(ctx, dom))
	defer due.Stop()
	close(dom.firstLookupDone)
	idle := time.NewTimer(max(d.spec.UsageTimeout, minLookupPause))
	defer idle.Stop()
	for {
		select {
		case <-due.C:
			due.Reset(d.refresh(ctx, dom))
		case <-idle.C:
			d.mu.Lock()
			if left := d.spec.UsageTimeout - object.Now().Sub(dom.used); left > 0 {
				idle.Reset(left)
			} else {
				d.drop(dom)
			}
			d.mu.Unlock()
		case <-ctx.Done():
			return
		}
	}
}

// refresh looks the host up, and returns the time until the next lookup. If it fails, the servers stay as they are.
func (d *Dynamic) refresh(ctx context.Context, dom *domain) time.Duration {
	addresses, err := d.lookup(ctx, "ip", dom.host.name)
	if err != nil {
		if ctx.Err() == nil {
			d.failureLog.Warn("backend", dom.host.id, "cause", err)
		}
		return max(min(d.spec.RetryAfter, d.spec.TTL), minLookupPause)
	}
	for i, a := range addresses {
		addresses[i] = a.Unmap()
	}
	if d.spec.Allowed != nil {
		addresses = slices.DeleteFunc(addresses, func(a netip.Addr) bool { return !d.spec.Allowed(a) })
	}
	if len(addresses) == 0 {
		d.failureLog.Warn("backend", dom.host.id, "cause", errors.New("none is on the whitelist"))
	}
	old := dom.list()
	dom.servers.Store(new(d.acquire(dom.host, addresses[:min(len(addresses), maxAddresses)])))
	d.release(old)
	return max(d.spec.TTL, minLookupPause)
}

// acquire returns the servers at the addresses. Those that exist keep their connections and their health.
func (d *Dynamic) acquire(h *host, addresses []netip.Addr) []*Server {
	d.mu.Lock()
	defer d.mu.Unlock()
	servers := make([]*Server, 0, len(addresses))
	for _, a := range addresses {
		spec, prefix := d.spec.Spec, ""
		if d.spec.PerHost {
			spec.HostHeader, prefix = cmp.Or(spec.HostHeader, h.name), h.name+"."
		}
		spec.Name, spec.Host, spec.Port = spec.Name+"("+prefix+net.JoinHostPort(a.String(), h.port)+")", a.String(), h.port
		s := d.servers[spec.Name]
		if s == nil {
			s = d.set.newServer(spec, h.id)
			d.servers[spec.Name] = s
		}
		s.users++
		servers = append(servers, s)
	}
	return servers
}

func (d *Dynamic) release(servers []*Server) {
	for _, s := range servers {
		d.mu.Lock()
		s.users--
		last := s.users == 0
		if last {
			delete(d.servers, s.name)
		}
		d.mu.Unlock()
		if last {
			s.close()
		}
	}
}

func (dom *domain) list() []*Server {
	if servers := dom.servers.Load(); servers != nil {
		return *servers
	}
	return nil
}

// health does not wait for a lookup or a probe.
func (dom *domain) health() (healthy, known bool) {
	select {
	case <-dom.firstLookupDone:
	default:
		return false, false
	}
	known = true
	for _, s := range dom.list() {
		if !s.origin.Known() {
			known = false
		} else if s.Healthy() {
			return true, true
		}
	}
	return false, known
}
