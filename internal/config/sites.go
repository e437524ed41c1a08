package config

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/idna"

	"github.com/coldframe-cache/coldframe/internal/config/document"
	"github.com/coldframe-cache/coldframe/internal/policy/builtin"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/syntax"
)

const (
	maxSites = 1024
	// maxPaths counts a route with no paths as one, and each parameter of its query as one more.
	maxPaths, maxSitePaths = 8192, 512
)

var (
	siteName = regexp.MustCompile(`^[a-zA-Z0-9][a-zA-Z0-9_.-]{0,63}$`)
	siteHost = regexp.MustCompile(`^(\*\.)?[a-z0-9_-]+(\.[a-z0-9_-]+)*$`)
)

// planner reads the sites and routes of a file.
type planner struct {
	config *Config
	// hosts and tokens map each to the name of its site, and positions maps that name to where it is in the file.
	hosts, tokens map[string]string
	positions     map[string]syntax.Pos
	paths         int
}

// loadPlan reads the sites and routes. They inherit from the top-level settings, which must be final by now.
func (l *Loader) loadPlan() (err error) {
	defer syntax.Catch(&err)
	c := &l.config
	if c.VCL != nil && len(l.planFields) > 0 {
		l.planFields[0].Refuse(l.planFields[0].Key+" has no effect with a VCL file", "do it in VCL, or leave out vcl")
	}
	p := &planner{config: c, hosts: map[string]string{}, tokens: map[string]string{}, positions: map[string]syntax.Pos{}}
	base, own := readLevel(&builtin.Route{Settings: c.Policy, Origin: c.Origin, Authorities: l.authorities}, l.planFields, "routes", "sites")
	top := &builtin.Site{Base: base}
	p.readRoutes(top, own)

	var sites []*builtin.Site
	if field, given := own["sites"]; given {
		for _, named := range field.Want(document.Map, "write each site's name as a key, with no dash, and its settings under it").Fields {
			if len(sites) == maxSites {
				named.Refuse(fmt.Sprintf("the sites are over the limit of %d", maxSites), "let one site have many hosts")
			}
			sites = append(sites, p.readSite(named, base))
		}
	}
	c.Plan, err = builtin.NewPlan(top, sites...)
	if fault, ok := errors.AsType[*builtin.SiteError](err); ok {
		p.positions[fault.Site].Refuse(fault.Problem, fault.Hint)
	}
	return err
}

func (p *planner) readSite(named document.Field, top *builtin.Route) *builtin.Site {
	s := &builtin.Site{Name: named.Key}
	if p.positions[s.Name] = named.Pos; !siteName.MatchString(s.Name) {
		named.Refuse(fmt.Sprintf("%.80q cannot be a site's name", s.Name), "want up to 64 letters, digits, dots, dashes and underscores; its hosts go under hosts")
	}
	var own map[string]document.Field
	s.Base, own = readLevel(top, named.Want(document.Map, "indent the site's hosts and settings under its name").Fields, "hosts", "routes", "purge-token-file")
	s.Base.Name = "site " + s.Name

	hosts, given := own["hosts"]
	if !given {
		named.Refuse("site "+s.Name+" has no hosts", `add hosts: [example.com, "*.example.com"]`)
	}
	s.Hosts = readHosts(hosts)
	for _, host := range s.Hosts {
		if other, taken := p.hosts[host]; taken {
			hosts.Refuse(fmt.Sprintf("%s belongs to site %s already", host, other), "a host has one site, whose routes can lead to several origins")
		}
		p.hosts[host] = s.Name
	}
	if len(s.Base.Origin.URLs) == 0 && p.config.Cluster.Role.Shield() {
		named.Refuse("site "+s.Name+" has no origin", "give it one, or give the top level one for it to inherit")
	}
	if field, given := own["purge-token-file"]; given {
		s.PurgeToken = p.readToken(field, s.Name)
	}
	p.readRoutes(s, own)
	return s
}

func (p *planner) readToken(field document.Field, site string) string {
	if field.Scalar().Text == "" {
		return ""
	}
	token, err := loadToken(field.Key, resolvePath(field.Value, field.Value.Text), noVariables)
	if err != nil {
		refuseFile(field, err)
	}
	const hint = "a token that is bound to a site must be that site's alone; make one with `coldframe keygen`"
	if other, taken := p.tokens[token]; taken {
		field.Refuse("site "+other+" has the same token", hint)
	}
	if token == p.config.PurgeToken || token == p.config.AdminToken {
		field.Refuse("this token is also one for the whole cluster", hint)
	}
	p.tokens[token] = site
	return token
}

func (p *planner) readRoutes(s *builtin.Site, fields map[string]document.Field) {
	field, given := fields["routes"]
	if !given {
		return
	}
	const form = "begin each route with a dash, as in - paths: /static/*"
	before := p.paths
	for i, item := range field.Want(document.List, form).Items {
		fields := document.Field{Pos: item.Pos, Key: "a route", Value: item}.Want(document.Map, form).Fields
		r, own := readLevel(s.Base, fields, "paths", "hosts", "query")
		checkInheritedPass(r, fields)
		r.Name = strings.TrimPrefix(fmt.Sprintf("%s, route %d", s.Base.Name, i+1), ", ")
		if len(own) == 0 {
			item.Refuse("the route has no paths, hosts or query", "add one; settings for every request go beside routes")
		}
		if hosts, given := own["hosts"]; given {
			r.Hosts = readHosts(hosts)
			checkWithin(s, hosts, r.Hosts)
		}
		if query, given := own["query"]; given {
			r.Query = readQuery(query)
		}
		paths := []string{"*"}
		if field, given := own["paths"]; given {
			r.Paths = readPaths(field)
			paths = r.Paths
		}
		if p.paths += len(paths) + len(r.Query); p.paths > maxPaths || p.paths-before > maxSitePaths {
			item.Refuse(fmt.Sprintf("the routes are over the limit of %d paths and parameters for a site, or %d in all", maxSitePaths, maxPaths), "use * to join some")
		}
		for _, path := range paths {
			if j := slices.IndexFunc(s.Routes, func(earlier *builtin.Route) bool { return earlier.Covers(r, path) }); j >= 0 {
				item.Refuse(fmt.Sprintf("%.80s never gets here: route %d takes it first", path, j+1), "the first route that matches applies, so put the narrower one first")
			}
		}
		s.Routes = append(s.Routes, r)
	}
}

// checkInheritedPass refuses a route that sets a ttl while it inherits pass: true. Its author meant it to be cached.
func checkInheritedPass(r *builtin.Route, fields []document.Field) {
	if !r.Pass || slices.ContainsFunc(fields, func(f document.Field) bool { return f.Key == "pass" }) {
		return
	}
	for _, f := range fields {
		if f.Key == "default-ttl" || f.Key == "force-ttl" {
			f.Refuse(f.Key+" has no effect, since the route inherits pass", "add pass: false to the route")
		}
	}
}

// checkWithin refuses a route's host that no request to its site can have.
func checkWithin(s *builtin.Site, field document.Field, hosts []string) {
	under := func(host, wildcard string) bool { return wildcard[0] == '*' && strings.HasSuffix(host, wildcard[1:]) }
	for _, host := range hosts {
		if s.Hosts != nil && !slices.ContainsFunc(s.Hosts, func(own string) bool { return own == host || under(host, own) || under(own, host) }) {
			field.Refuse(fmt.Sprintf("%s is not a host of site %s", host, s.Name), syntax.Suggest(host, s.Hosts, "add it to the site's hosts"))
		}
	}
}

func readHosts(field document.Field) (hosts []string) {
	eachWord(field, func(at *document.Value, written string) {
		host := strings.ToLower(written)
		host = strings.TrimSuffix(strings.TrimSuffix(strings.TrimPrefix(strings.TrimPrefix(host, "http://"), "https://"), "/"), ".")
		if ascii, err := idna.ToASCII(host); err == nil && len(host) < 256 {
			host = ascii
		}
		switch {
		case host == "*":
			refuseValue(at, field.Key, errors.New("every other host gets the settings and the origin of the top level"))
		case strings.Contains(host, ":"):
			refuseValue(at, field.Key, errors.New("leave out the port: a host matches on any"))
		case !siteHost.MatchString(host) || len(host) > 253:
			refuseValue(at, field.Key, errors.New(`want names such as example.com or "*.example.com", with commas between`))
		}
		hosts = append(hosts, host)
	})
	if hosts == nil {
		field.Refuse("hosts is empty", "name one")
	}
	slices.Sort(hosts)
	return slices.Compact(hosts)
}

func readPaths(field document.Field) (paths []string) {
	eachWord(field, func(at *document.Value, written string) {
		path, err := url.PathUnescape(written)
		switch {
		case written[0] != '/' && written[0] != '*', strings.HasSuffix(written, "$"), strings.HasSuffix(written, "/.*"):
			err = errors.New(`want a path that begins with / or *, such as /static/* or "*.css"; it is no regular expression`)
		case strings.ContainsAny(written, "?#"):
			err = errors.New("write the path without the query, and the parameter beside it, as in query: name=value")
		case strings.ContainsAny(written, " \t\n{}|"):
			err = errors.New("write several paths as a list, and a space as %20")
		case strings.Contains(path+"/", "/../"), strings.Contains(path+"/", "/./"), strings.Contains(path, "//"):
			err = errors.New("write the path without //, /./ and /../")
		}
		if err != nil {
			refuseValue(at, field.Key, err)
		}
		paths = append(paths, path)
	})
	if paths == nil {
		field.Refuse("paths is empty", "name one")
	}
	return paths
}

func readQuery(field document.Field) (query []builtin.Parameter) {
	if field.Value.Kind == document.Map {
		field.Refuse("query is a list, and this has keys", "write query: [name, name=value]")
	}
	eachWord(field, func(at *document.Value, written string) {
		name, value, hasValue := strings.Cut(written, "=")
		if !hasValue {
			value = "*"
		}
		name, nameErr := url.PathUnescape(name)
		value, valueErr := url.PathUnescape(value)
		switch {
		case strings.Contains(written, "&"):
			refuseValue(at, field.Key, errors.New("put commas between parameters; the route matches if the request has any one of them"))
		case name == "", strings.HasPrefix(written, "?"), strings.ContainsAny(written, "# \t\n"), nameErr != nil, valueErr != nil:
			refuseValue(at, field.Key, errors.New("want name or name=value, with no ? before it; write a space as %20 and a % as %25"))
		}
		query = append(query, builtin.Parameter{Name: name, Value: value})
	})
	if query == nil {
		field.Refuse("query is empty", "name a parameter, or leave the key out")
	}
	return query
}
