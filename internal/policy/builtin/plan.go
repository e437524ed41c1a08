package builtin

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// maxHostPatterns leaves half of a ban's limit to the ban that a site's hosts are added to.
const maxHostPatterns = 8 << 10

// Plan is the operator's sites and routes, checked and ready to match. It never changes.
type Plan struct {
	// Sites are the named ones, and Top is for every other host.
	Sites []*Site
	Top   *Site

	// routes has every route that a request can get.
	routes []*Route
	hosts  hostTable[*Site]
	digest string
}

// Site is hosts that are configured, and invalidated, together.
type Site struct {
	Name string
	// Hosts are in lower case and have no port. One that begins with "*." stands for all names below it.
	Hosts      []string
	PurgeToken string `json:"-"`
	// Base is for the requests that match none of the Routes.
	Routes []*Route
	Base   *Route

	// bounds are met by the site's copies, and by no other's.
	bounds []purge.Condition
}

// SiteError is a fault in how a site fits among the others.
type SiteError struct{ Site, Problem, Hint string }

func (e *SiteError) Error() string { return e.Problem + "; " + e.Hint }

// NewPlan takes over the sites. No host may be in two of them.
func NewPlan(top *Site, sites ...*Site) (*Plan, error) {
	p := &Plan{Top: top, Sites: sites, hosts: hostTable[*Site]{}}
	for _, s := range sites {
		for _, host := range s.Hosts {
			p.hosts.add(host, s)
		}
	}
	if err := p.bound(); err != nil {
		return nil, err
	}
	// By name, since the order of sites means nothing.
	named := map[string][]any{}
	for _, s := range append([]*Site{top}, sites...) {
		named[s.Name] = append(named[s.Name], s.Hosts)
		for _, r := range append([]*Route{s.Base}, s.Routes...) {
			r.compile()
			for _, variant := range []*Route{r, r.cautious, r.passing} {
				variant.index, p.routes = len(p.routes), append(p.routes, variant)
			}
			named[s.Name] = append(named[s.Name], r.common())
		}
	}
	p.digest = digestOf(named)
	return p, nil
}

// Digest is equal for two plans that treat every request alike, wherever their files are. It leaves out
// what may differ in a healthy cluster: tokens, trusted proxies, and the top level's origin.
func (p *Plan) Digest() string { return p.digest }

// common returns what every node must have of the route.
func (r *Route) common() Route {
	c := *r
	c.Settings.TrustedProxies = nil
	c.Settings.ErrorPageType = "" // it is from the machine's own table
	return c
}

// Hash returns a digest of settings, which is the same on every node.
func Hash(settings any) uint64 {
	h := sha256.New()
	if err := json.NewEncoder(h).Encode(settings); err != nil {
		panic(err) // settings are plain data
	}
	return binary.BigEndian.Uint64(h.Sum(nil))
}

func digestOf(settings any) string { return fmt.Sprintf("%016x", Hash(settings)) }

// SiteOf returns the site that has the host, or nil.
func (p *Plan) SiteOf(host string) *Site {
	s, _ := p.hosts.find(host)
	return s
}

// SiteNamed returns the site with the name, or nil.
func (p *Plan) SiteNamed(name string) *Site {
	if i := slices.IndexFunc(p.Sites, func(s *Site) bool { return s.Name == name }); i >= 0 {
		return p.Sites[i]
	}
	return nil
}

// KeyOf returns the key under which requests for a URL, which is in the form of a key, find their copies.
func (p *Plan) KeyOf(url object.Key) object.Key {
	host, target := url.Split()
	return object.Key(p.Match(host, target).appendTarget([]byte(host), target))
}

// Confine narrows a rule for tags, a ban or everything to the site's copies.
func (s *Site) Confine(r purge.Rule) (purge.Rule, error) {
	return r.Where(slices.Concat(r.Conditions(), s.bounds)...)
}

// bound gives each site its bounds: its own hosts, less those of other sites that lie under its wildcards.
// They go by the host alone, and so hold for copies that were stored before there was such a site.
func (p *Plan) bound() error {
	nested := map[*Site][]string{}
	for _, key := range slices.Sorted(maps.Keys(p.hosts)) {
		s, between := p.hosts[key], (*Site)(nil)
		for above := parentDomain(key); above != ""; above = parentDomain(above) {
			switch outer := p.hosts[above]; {
			case outer == nil:
			case outer != s:
				between, nested[outer] = outer, append(nested[outer], key)
			case between != nil:
				return &SiteError{s.Name, fmt.Sprintf("site %s has hosts both above and below a wildcard of site %s", s.Name, between.Name),
					"give " + strings.TrimPrefix(key, ".") + " a site of its own"}
			}
		}
	}
	for _, s := range p.Sites {
		s.bounds = []purge.Condition{{Field: purge.FieldHost, Operator: purge.Match, Value: hostPattern(s.Hosts)}}
		if nested[s] != nil {
			s.bounds = append(s.bounds, purge.Condition{Field: purge.FieldHost, Operator: purge.NotMatch, Value: hostPattern(nested[s])})
		}
		if len(hostPattern(slices.Concat(s.Hosts, nested[s]))) > maxHostPatterns {
			return &SiteError{s.Name, fmt.Sprintf("the hosts of site %s, with other sites' under its wildcards, are over the limit of 8 KiB", s.Name),
				"use a wildcard, or more sites, or leave these hosts to the top level"}
		}
	}
	return nil
}

// hostPattern matches what a hostTable of the hosts finds.
func hostPattern(hosts []string) string {
	var each []string
	for _, host := range hosts {
		pattern := regexp.QuoteMeta(strings.TrimPrefix(host, "*"))
		if host[0] == '*' || host[0] == '.' {
			pattern = "[^:]*" + pattern
		}
		each = append(each, pattern)
	}
	return `^(?:` + strings.Join(each, "|") + `)\.?(?::.*)?$`
}
