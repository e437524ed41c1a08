package purgeapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/http/server"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy/builtin"
)

// Listen returns a handler that answers PURGE, BAN and PURGEKEYS, and leaves the rest to next.
func (a *API) Listen(next server.Handler) server.Handler { return &methods{a, next} }

type methods struct {
	api  *API
	next server.Handler
}

func invalidates(method string) bool {
	return method == "PURGE" || method == "BAN" || method == "PURGEKEYS"
}

// Lookup keeps an invalidation from next, which would rewrite the forwarding fields that Fetch must judge.
func (m *methods) Lookup(req *object.Request, reply *object.Reply) bool {
	return !invalidates(req.Method) && m.next.Lookup(req, reply)
}

func (m *methods) Fetch(ctx context.Context, req *object.Request, reply *object.Reply) error {
	if !invalidates(req.Method) {
		return m.next.Fetch(ctx, req, reply)
	}
	var a answer
	if who, err := m.api.access.onListen(req.Client, req.Header); err != nil {
		a = m.api.refuse(http.StatusForbidden, who.by, err)
	} else {
		read := func() ([]purge.Rule, error) { return m.api.access.rulesOfMethod(req, who.bound) }
		a = m.api.invalidate(ctx, who.by, int64(len(req.Target)+len(req.Header)), read)
	}
	reply.Reset()
	reply.Status, reply.Reason = a.status, http.StatusText(a.status)
	describe(a.status, reply.Add)
	reply.Add("Date", time.Now().UTC().Format(http.TimeFormat))
	reply.SetBody(encode(a.reply))
	return nil
}

// rulesOfMethod returns the rules of a PURGE, BAN or PURGEKEYS, in whichever client's dialect.
// A request that can be read in several ways gets a rule for each.
func (a *Access) rulesOfMethod(req *object.Request, bound *builtin.Site) ([]purge.Rule, error) {
	defer awaitCompiling()()
	hosts, err := a.hostsOf(req, bound)
	if err != nil {
		return nil, err
	}
	// The rules in anyHost have no host of their own. Those in onHosts are confined already.
	var onHosts []purge.Rule
	anyHost, soft, err := readFields(req)
	if err == nil && anyHost == nil {
		anyHost, onHosts, err = a.readTarget(req, hosts, bound)
	}
	if err != nil {
		return nil, err
	}
	extra, err := readBanFieldsOfPurge(req)
	if err != nil {
		return nil, err
	}
	rules := onHosts
	for _, r := range append(anyHost, extra...) {
		confined, err := a.confineToHosts(r, req, hosts, bound)
		if err != nil {
			return nil, err
		}
		rules = append(rules, confined...)
	}
	return mapRules(rules, func(r purge.Rule) (purge.Rule, error) {
		r.Soft = soft
		return softenByFields(r, req.Header)
	})
}

// readTarget returns the rules for a request that names copies by its target alone:
// either rules for any host, or rules for each of the hosts, confined to its site.
func (a *Access) readTarget(req *object.Request, hosts []string, bound *builtin.Site) (anyHost, onHosts []purge.Rule, err error) {
	switch {
	case req.Method == "PURGEKEYS":
		return nil, nil, errors.New("a PURGEKEYS must name tags, with xkey-purge or xkey-softpurge")
	case !object.IsAny(purgeMethod(req.Header), "", "default", "exact", "regex"):
		return nil, nil, fmt.Errorf("X-Purge-Method or X-VC-Purge-Method is default, exact or regex, not %.40q", purgeMethod(req.Header))
	case !strings.HasPrefix(req.Target, "/"):
		return nil, nil, errors.New("the target must begin with /")
	case req.Method == "BAN":
		// Shopware's and Drupal's VCL ban on every host, and Shopware sends no site's name.
		anyHost, err = one(banPattern(req.Target))
		return anyHost, nil, err
	case req.Host == "":
		return nil, nil, errors.New("a PURGE needs a Host")
	case a.namesTheCache(req) && req.Target == "/" && strings.HasPrefix(req.Header.Get("User-Agent"), "GuzzleHttp/"):
		// Older Shopware clears its whole cache so. Only its HTTP library tells it from Plone, which means the home page.
		anyHost, err = one(banTarget("/"))
		return anyHost, nil, err
	case a.namesTheCache(req), isHostPattern(req.Host), isHostPattern(req.Header.Get("X-Host")):
		anyHost, err = a.targetRules(req, "")
		return anyHost, nil, err
	}
	for _, host := range hosts {
		site := a.Plan.SiteOf(host)
		if bound != nil && site == nil {
			return nil, nil, hostOutsideSite(host, bound)
		}
		rules, err := a.targetRules(req, host)
		if err == nil {
			rules, err = mapRules(rules, func(r purge.Rule) (purge.Rule, error) { return a.confine(r, bound, site) })
		}
		if err != nil {
			return nil, nil, err
		}
		onHosts = append(onHosts, rules...)
	}
	return nil, onHosts, nil
}

// confineToHosts keeps a rule that has no host of its own to the site of the token, or else to the site
// of the request's Host. In that second case the request's other hosts, or their sites, get the rule too.
func (a *Access) confineToHosts(r purge.Rule, req *object.Request, hosts []string, bound *builtin.Site) ([]purge.Rule, error) {
	named := a.Plan.SiteOf(req.Host)
	if bound != nil || named == nil {
		return one(a.confine(r, bound, named))
	}
	var rules []purge.Rule
	done := map[*builtin.Site]bool{}
	for _, host := range hosts {
		var confined purge.Rule
		var err error
		switch site := a.Plan.SiteOf(host); {
		case site == nil:
			confined, err = r.Where(append(slices.Clone(r.Conditions()), hostIs(host))...)
		case done[site]:
			continue
		default:
			done[site] = true
			confined, err = site.Confine(r)
		}
		if err != nil {
			return nil, err
		}
		rules = append(rules, confined)
	}
	return rules, nil
}
