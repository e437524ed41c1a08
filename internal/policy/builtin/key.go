package builtin

import (
	"slices"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// maxSorted is how many parameters are put in order. A longer query stays as it came.
const maxSorted = 64

// rekey gives a received request the route's key and scope.
//
// The origin never gets what the key leaves out, or one client could spoil the copy for the rest.
// What is added goes in the scope, so that one purge of the URL reaches all its copies.
func (r *Route) rekey(req *object.Request) {
	w := req.Workspace
	req.ClientQuery = ""
	if r.rewritesQuery() && strings.Contains(req.Target, "?") {
		start, host := len(w), req.Key[:len(req.Key)-len(req.Target)]
		w = r.appendTarget(append(w, host...), req.Target)
		if req.Key = object.Key(object.Borrow(w[start:])); !req.Pass {
			_, req.ClientQuery, _ = strings.Cut(req.Target, "?")
			req.Target = string(req.Key[len(host):])
		}
	}
	if r.mark != "" && !req.Pass {
		start := len(w)
		w = append(r.appendKeyed(append(w, req.Scope...), req), r.mark...)
		req.Scope = object.Borrow(w[start:])
	}
	req.Workspace = w
}

// appendKeyed appends a line for each field and cookie that is in the key.
func (r *Route) appendKeyed(w []byte, req *object.Request) []byte {
	for name, value := range req.Header.All() {
		switch {
		case alikeAny(name, r.KeyHeaders):
			w = append(append(object.AppendLower(append(w, '\n'), name), ':'), value...)
		case object.Is(name, "Cookie"):
			for cookie := range strings.SplitSeq(value, ";") {
				if cookie = object.Trim(cookie); slices.Contains(r.KeyCookies, object.CookieName(cookie)) {
					w = append(append(w, "\ncookie:"...), cookie...)
				}
			}
		}
	}
	return w
}

func (r *Route) rewritesQuery() bool {
	return r.SortQuery || len(r.IgnoreQuery) > 0 || len(r.KeyQuery) > 0
}

// appendTarget appends the target as the key has it.
func (r *Route) appendTarget(w []byte, target string) []byte {
	if !r.rewritesQuery() {
		return append(w, target...)
	}
	path, query, _ := strings.Cut(target, "?")
	kept := make([]string, 0, maxSorted)
	var scratch [128]byte
	for parameter := range strings.SplitSeq(query, "&") {
		name := object.Unescape(scratch[:0], parameterName(parameter))
		if parameter != "" && r.keepsParameter(name) {
			kept = append(kept, parameter)
		}
	}
	if r.SortQuery && len(kept) <= maxSorted {
		// The values of one name keep their order, which may mean something.
		slices.SortStableFunc(kept, func(a, b string) int { return strings.Compare(parameterName(a), parameterName(b)) })
	}
	w = append(w, path...)
	separator := byte('?')
	for _, parameter := range kept {
		w, separator = append(append(w, separator), parameter...), '&'
	}
	return w
}

func parameterName(parameter string) string {
	name, _, _ := strings.Cut(parameter, "=")
	return name
}
