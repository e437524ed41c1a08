package purgeapi

import (
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy/builtin"
)

// maxHosts bounds the hosts that one request names, since each may become an invalidation.
const maxHosts = 16

// hostFields are where a client or a proxy puts the site's name when Host is the name of the next server.
var hostFields = []string{"X-Forwarded-Host", "X-Host", "X-Original-Host", "X-Purge-Host", "X-VC-Purge-Host"}

// hostsOf returns the hosts that a request may mean. The sender may purge, so the fields need not come from a
// trusted proxy. If a site's token is bound to some of the hosts, the others are taken for the names of proxies.
func (a *Access) hostsOf(req *object.Request, bound *builtin.Site) ([]string, error) {
	hosts := []string{req.Host}
	for _, value := range forwardedHosts(req) {
		host, _, ok := SplitURL(value)
		same := func(other string) bool { return purge.Equivalent(object.Key(host+"/"), object.Key(other+"/")) }
		if !ok || host == "" || isHostPattern(host) || slices.ContainsFunc(hosts, same) {
			continue
		}
		if hosts = append(hosts, host); len(hosts) > maxHosts {
			return nil, fmt.Errorf("the request names more than %d hosts", maxHosts)
		}
	}
	if bound == nil {
		return hosts, nil
	}
	own := slices.DeleteFunc(slices.Clone(hosts), func(host string) bool { return a.Plan.SiteOf(host) != bound })
	foreign := slices.IndexFunc(hosts, func(host string) bool { return !slices.Contains(own, host) && a.Plan.SiteOf(host) != nil })
	switch {
	case foreign == 0, foreign > 0 && len(own) == 0:
		return nil, fmt.Errorf("%w, %s, and the request names %s", errOtherSite, bound.Name, a.Plan.SiteOf(hosts[foreign]).Name)
	case len(own) == 0:
		return hosts[:1], nil
	}
	return own, nil
}

// forwardedHosts returns what hostFields and Forwarded give as a host.
func forwardedHosts(req *object.Request) (values []string) {
	for _, name := range hostFields {
		if name != "X-Host" || req.Method != "BAN" { // there it is a pattern
			values = slices.AppendSeq(values, req.Header.List(name))
		}
	}
	for element := range req.Header.List("Forwarded") {
		for pair := range strings.SplitSeq(element, ";") {
			if name, value, _ := strings.Cut(object.Trim(pair), "="); object.Is(name, "host") {
				values = append(values, strings.Trim(value, `"`))
			}
		}
	}
	return values
}

// isHostPattern reports whether a host has what is common in patterns, and in no host's name.
func isHostPattern(host string) bool { return strings.ContainsAny(host, `*^$\|(+`) }

func hostIs(host string) purge.Condition {
	return purge.Condition{Field: purge.FieldHost, Operator: purge.Equal, Value: host}
}

// namesTheCache reports whether the request's Host looks like an address of this cache, and not like a
// site's name. Plone and Shopware send the address that they connect to, and mean the path on their site.
// A wrong yes purges the path on more hosts than was meant, which is safe.
func (a *Access) namesTheCache(req *object.Request) bool {
	if a.Plan.SiteOf(req.Host) != nil {
		return false
	}
	address := url.URL{Host: strings.ToLower(req.Host)}
	name, port := strings.TrimSuffix(address.Hostname(), "."), address.Port()
	if _, err := netip.ParseAddr(name); err == nil || !strings.Contains(name, ".") {
		return true
	}
	if slices.Contains([]string{".internal", ".local", ".localdomain", ".svc"}, name[strings.LastIndexByte(name, '.'):]) {
		return true
	}
	return req.Socket != nil && port != "80" && port != "443" && port == strconv.Itoa(int(req.Socket.Local.Port()))
}
