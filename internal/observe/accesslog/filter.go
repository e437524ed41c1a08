package accesslog

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"net/url"
	"regexp"
	"regexp/syntax"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// Every request is tested against a filter, so these bound what one can cost.
const (
	maxFilter  = 2 << 10
	maxPattern = 500
)

type test func(*Record) bool

// Criterion is one way to choose requests: a parameter of the route, and a flag of the command.
type Criterion struct {
	Name, Usage string
	// list is set if commas part several values.
	list  bool
	parse func(value string) (test, error)
}

// Criteria are all that a filter can ask.
var Criteria = []Criterion{
	{"host", "only this `host`, on any port", true, byHost},
	{"path", "only targets that begin with this `prefix`", false, byPrefix},
	{"match", "only targets that match this `regexp`", false, byPattern},
	{"status", "only this `status`, such as 404, or class, such as 5xx", true, byStatus},
	{"outcome", "only this `outcome`: " + strings.Join(Outcomes(), ", "), true, byOutcome},
	{"method", "only this `method`", true, byMethod},
	{"client", "only this address or `CIDR`, as the client or in X-Forwarded-For", true, byClient},
	{"slower-than", "only requests that took longer than this `time`", false, byDuration},
}

// Filter chooses the records that meet each of its criteria, by any one of the values given for that.
type Filter struct{ all [][]test }

// ParseFilter reads a filter from a URL's query.
func ParseFilter(query string) (*Filter, error) {
	if len(query) > maxFilter {
		return nil, errors.New("the filter is over the limit of 2 KiB")
	}
	given, err := url.ParseQuery(query)
	if err != nil {
		return nil, fmt.Errorf("the filter is not a query: %w", err)
	}
	f := new(Filter)
	var names []string
	for _, c := range Criteria {
		var tests []test
		values := given[c.Name]
		if c.list && values != nil {
			values = strings.Split(strings.Join(values, ","), ",")
		}
		for _, value := range values {
			t, err := c.parse(strings.TrimSpace(value))
			if err != nil {
				return nil, fmt.Errorf("%s %q: %w", c.Name, value, err)
			}
			tests = append(tests, t)
		}
		if tests != nil {
			f.all = append(f.all, tests)
		}
		delete(given, c.Name)
		names = append(names, c.Name)
	}
	if len(given) > 0 {
		return nil, fmt.Errorf("there is no filter %q; there are %s", slices.Sorted(maps.Keys(given))[0], strings.Join(names, ", "))
	}
	return f, nil
}

// matches reports whether the filter chooses the record.
func (f *Filter) matches(r *Record) bool {
	for _, tests := range f.all {
		if !slices.ContainsFunc(tests, func(t test) bool { return t(r) }) {
			return false
		}
	}
	return true
}

func byHost(host string) (test, error) {
	if host == "" || strings.ContainsAny(host, "/*") {
		return nil, errors.New("want a name such as www.example.com")
	}
	return func(r *Record) bool {
		return object.HasPrefix(r.Host, host) && (len(r.Host) == len(host) || r.Host[len(host)] == ':')
	}, nil
}

func byPrefix(prefix string) (test, error) {
	if !strings.HasPrefix(prefix, "/") {
		return nil, errors.New("a path begins with /")
	}
	return func(r *Record) bool { return strings.HasPrefix(r.Target, prefix) }, nil
}

func byPattern(pattern string) (test, error) {
	tree, err := syntax.Parse(pattern, syntax.Perl)
	if err != nil {
		return nil, err
	}
	if program, err := syntax.Compile(tree.Simplify()); err != nil || len(program.Inst) > maxPattern {
		return nil, errors.New("it is too complex to test every request against")
	}
	re, err := regexp.Compile(pattern)
	return func(r *Record) bool { return re.MatchString(r.Target) }, err
}

func byStatus(status string) (test, error) {
	digits, isClass := strings.CutSuffix(strings.ToLower(status), "xx")
	switch n, _ := strconv.Atoi(digits); {
	case isClass && 1 <= n && n <= 9:
		return func(r *Record) bool { return r.Status/100 == n }, nil
	case !isClass && 100 <= n && n <= 999:
		return func(r *Record) bool { return r.Status == n }, nil
	}
	return nil, errors.New("want a status such as 404, or a class such as 5xx")
}

// Outcomes returns those that a record can have.
func Outcomes() (names []string) {
	for outcome := range object.Outcomes {
		names = append(names, outcome.String())
	}
	return append(names, outcomeLocal, outcomeRefused, outcomeAbandoned)
}

func byOutcome(outcome string) (test, error) {
	if outcome = strings.ReplaceAll(strings.ToLower(outcome), "-", "_"); !slices.Contains(Outcomes(), outcome) {
		return nil, fmt.Errorf("want one of %s", strings.Join(Outcomes(), ", "))
	}
	return func(r *Record) bool { return r.Outcome == outcome }, nil
}

func byMethod(method string) (test, error) {
	if method == "" {
		return nil, errors.New("want a method such as POST")
	}
	return func(r *Record) bool { return object.Is(r.Method, method) }, nil
}

func byClient(client string) (test, error) {
	network, err := netip.ParsePrefix(client)
	if one, notOne := netip.ParseAddr(client); notOne == nil {
		network, err = one.Unmap().Prefix(one.Unmap().BitLen())
	}
	if err != nil {
		return nil, errors.New("want an address or a CIDR such as 192.0.2.0/24")
	}
	return func(r *Record) bool {
		for hops := r.ForwardedFor; hops != ""; {
			var hop string
			hop, hops = object.CutList(hops)
			if address, err := netip.ParseAddr(hop); err == nil && network.Contains(address.Unmap()) {
				return true
			}
		}
		return network.Contains(r.Client.WithZone(""))
	}, nil
}

func byDuration(text string) (test, error) {
	d, err := time.ParseDuration(text)
	if err != nil || d < 0 {
		return nil, errors.New("want a time such as 250ms or 2s")
	}
	return func(r *Record) bool { return r.Seconds > d.Seconds() }, nil
}
