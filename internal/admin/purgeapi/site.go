package purgeapi

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/coldframe-cache/coldframe/internal/cache/purge"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy/builtin"
)

// errOtherSite marks a request that its token does not cover.
var errOtherSite = errors.New("the token is for one site only")

func hostOutsideSite(host string, bound *builtin.Site) error {
	return fmt.Errorf("%w, %s, which does not have the host %.253q", errOtherSite, bound.Name, host)
}

// rulesOf returns the request's rules, confined. A site that it names must exist.
func (a *Access) rulesOf(q *Request, bound *builtin.Site) ([]purge.Rule, error) {
	if q.Ban != "" {
		defer awaitCompiling()()
	}
	rules, err := q.Rules()
	if err != nil {
		return nil, err
	}
	named := a.Plan.SiteNamed(q.Site)
	if named == nil && q.Site != "" {
		return nil, fmt.Errorf("no site is called %.80q", q.Site)
	}
	return mapRules(rules, func(r purge.Rule) (purge.Rule, error) { return a.confine(r, bound, named) })
}

// confine fits a rule to the plan. It keeps it to the site that the caller's token is bound to, or else to
// the one that the request names; either may be nil. And it leads each URL to the key that its route makes of it.
func (a *Access) confine(r purge.Rule, bound, named *builtin.Site) (purge.Rule, error) {
	site := cmp.Or(bound, named)
	if named != nil && named != site {
		return r, fmt.Errorf("%w, %s, and the request names %s", errOtherSite, bound.Name, named.Name)
	}
	switch {
	case r.Kind != purge.KindURL && site != nil:
		return site.Confine(r)
	case r.Kind != purge.KindURL:
		return r, nil
	}

	var keys []string
	for url := range r.SentNames() {
		switch host, _ := object.Key(url).Split(); {
		case site == nil || a.Plan.SiteOf(host) == site:
		case bound != nil:
			return r, hostOutsideSite(host, bound)
		default:
			return r, fmt.Errorf("site %s does not have the host %.253q", site.Name, host)
		}
		// As it stands too: another node, or this one before a reload, may have stored it so.
		keys = append(keys, url, string(a.Plan.KeyOf(object.Key(url))))
	}
	keyed, err := purge.Keys(keys...)
	keyed.Soft, keyed.Grace = r.Soft, r.Grace
	return keyed, err
}
