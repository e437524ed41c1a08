package builtin

import (
	"slices"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// Parameter is a route's condition on the query. Both parts are decoded patterns, with *.
// A parameter that is written with no = has an empty value.
type Parameter struct{ Name, Value string }

// matchesQuery reports whether any parameter in the query meets one of the route's conditions.
func (r *Route) matchesQuery(query string) bool {
	var scratch [256]byte
	for parameter := range strings.SplitSeq(query, "&") {
		if parameter == "" {
			continue
		}
		name, value, _ := strings.Cut(parameter, "=")
		for _, want := range r.Query {
			if matchGlob(want.Name, object.Unescape(scratch[:0], name)) && (want.Value == "*" || matchGlob(want.Value, object.Unescape(scratch[:0], value))) {
				return true
			}
		}
	}
	return false
}

// keepsParameter reports whether a parameter with the decoded name stays in the key and in the fetch.
//
// One that the route matches on always stays. The shield finds the route again from the rewritten
// target, and without that parameter it would find another route, perhaps with another origin.
func (r *Route) keepsParameter(name string) bool {
	for _, want := range r.Query {
		if matchGlob(want.Name, name) {
			return true
		}
	}
	return !globs(r.IgnoreQuery).match(name) && (len(r.KeyQuery) == 0 || globs(r.KeyQuery).match(name))
}

// coversQuery reports whether every query that meets one of the conditions also meets one of the route's.
// No conditions stand for any query, or none.
func (r *Route) coversQuery(conditions []Parameter) bool {
	if r.Query == nil {
		return true
	}
	for _, c := range conditions {
		if !slices.ContainsFunc(r.Query, func(own Parameter) bool { return matchGlob(own.Name, c.Name) && matchGlob(own.Value, c.Value) }) {
			return false
		}
	}
	return conditions != nil
}
