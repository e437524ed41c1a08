package builtin

import (
	"slices"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/cache/freshness"
	"github.com/coldframe-cache/coldframe/internal/http/origin"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// Route is all that applies to some of a site's requests, with nothing left to inherit.
type Route struct {
	// Name tells an operator which it is. It is "" for the top level.
	Name string
	// Hosts are as a site's. Paths are decoded, and in them * stands for any run of bytes. nil matches all.
	Hosts, Paths []string
	// Query, unless it is nil, limits the route to requests that have any one of these parameters.
	Query []Parameter

	Settings Settings
	Origin   origin.Config `json:"-"`
	// Authorities is what Origin.Roots was made from.
	Authorities []byte `json:"-"`
	// OwnOrigin has, by key, what the route and its site say of the origin. It stands
	// for Origin in the digest, since the rest is the top level's, which edges need not have.
	OwnOrigin map[string]string
	Options

	// index is its place in the plan's routes.
	index int
	hosts hostTable[bool]
	// folded is Paths in lower case.
	folded globs
	mark   string
	// vary tells caches in front what the key has that the URL does not.
	vary object.Header
	// cautious and passing take the route's place for a path in doubt.
	cautious, passing *Route
}

// Options are the choices that have no flag.
type Options struct {
	Pass, Alone bool
	// OriginID names the content that the origin serves. OriginHost, if set, is the Host that it is sent.
	OriginID, OriginHost string

	// IgnoreQuery are the parameters to drop and KeyQuery, if there are any, the only ones to keep.
	IgnoreQuery, KeyQuery []string
	SortQuery             bool
	// KeyHeaders and KeyCookies separate the copies of one key.
	KeyHeaders, KeyCookies []string

	RequestHeaders, ResponseHeaders Edits
	IgnoreOriginHeaders             []string
	ESI, Compress                   bool
}

func (r *Route) compile() {
	r.hosts = hostTable[bool]{}
	for _, host := range r.Hosts {
		r.hosts.add(host, true)
	}
	r.folded = nil
	for _, path := range r.Paths {
		r.folded = append(r.folded, string(object.AppendLower(nil, path)))
	}
	varies := slices.Clone(r.KeyHeaders)
	if len(r.KeyCookies) > 0 {
		varies = append(varies, "Cookie")
	}
	if len(varies) > 0 {
		r.vary = object.Field("Vary", strings.Join(varies, ", "))
	}
	r.mark = r.makeMark()

	cautious := *r
	cautious.Name = strings.TrimPrefix(r.Name+", for a path in doubt", ", ")
	cautious.Settings.Rules.DefaultTTL, cautious.Settings.Rules.Force, cautious.IgnoreOriginHeaders = 0, freshness.Force{}, nil
	cautious.ResponseHeaders = r.ResponseHeaders.withoutLifetimes()
	cautious.mark = cautious.makeMark()
	passing := cautious
	passing.Pass = true
	r.cautious, r.passing = &cautious, &passing
}

// makeMark sums up what settles the content of the route's copies, and who may have one.
//
// An edge puts its mark in the scope, so copies made under one mark are never found under another,
// and a shield that has another mark adds its own: see scopeForMismatch. So nodes can change in any order.
// Whatever else is left out, and can change with every copy kept. That includes all the flags, which
// only one tier need have, and the query, of which the key has exactly what the origin sees.
func (r *Route) makeMark() string {
	var parts []string
	for kind, names := range map[string][]string{
		"key": r.KeyHeaders, "ignore": r.IgnoreOriginHeaders, "remove": r.RequestHeaders.Remove,
	} {
		for _, name := range names {
			parts = append(parts, kind+" "+strings.ToLower(name))
		}
	}
	for _, name := range r.KeyCookies {
		parts = append(parts, "cookie "+name)
	}
	for name, value := range r.RequestHeaders.Set.All() {
		parts = append(parts, "set "+strings.ToLower(name)+" "+value)
	}
	if r.OriginID != "" || r.OriginHost != "" {
		parts = append(parts, "origin "+r.OriginID+" "+r.OriginHost)
	}
	if r.ESI {
		parts = append(parts, "esi")
	}
	if parts == nil {
		return ""
	}
	slices.Sort(parts)
	return object.RouteMark + digestOf(slices.Compact(parts))
}

func (r *Route) overridesOrigin() bool {
	return r.Settings.Rules.Force.TTL != nil || len(r.IgnoreOriginHeaders) > 0
}

// scopeForMismatch returns the scope that a shield uses for a request whose edge has another mark.
//
// It has the fields and cookies that either tier keys on, and both marks. So the shield can collapse and
// store such requests: two share a copy only if both routes would let them, and no request whose tiers
// agree ever finds that copy. The edge knows nothing of this scope, and must not share or store the answer.
func (r *Route) scopeForMismatch(req *object.Request) string {
	return string(r.appendKeyed([]byte(req.Scope+object.ShieldMark+strings.TrimPrefix(r.mark, object.RouteMark)), req))
}

// agrees reports whether the request has a scope under which this route may store.
func (r *Route) agrees(req *object.Request) bool {
	switch {
	case req.Pass:
		return true
	case r.Pass:
		return false
	case strings.Contains(req.Scope, object.ShieldMark):
		return true
	case r.mark == "":
		return !strings.Contains(req.Scope, object.RouteMark)
	}
	return strings.Contains(req.Scope, r.mark)
}

// Covers reports whether the route takes every request that a later route would match with one of its paths.
func (r *Route) Covers(later *Route, path string) bool {
	if r.Hosts != nil && (later.Hosts == nil || slices.ContainsFunc(later.Hosts, func(h string) bool { return !slices.Contains(r.Hosts, h) })) {
		return false
	}
	return r.coversQuery(later.Query) && (r.Paths == nil || globs(r.Paths).match(path))
}
