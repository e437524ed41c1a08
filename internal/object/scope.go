package object

import "strings"

// A scope ends with the mark of the request's route, if the route has settings that change what a copy holds.
// No line that a client can add begins as these do.
const (
	// RouteMark begins the edge's mark.
	RouteMark = "\n@route "
	// ShieldMark begins what a shield appends if its own route has another mark.
	ShieldMark = RouteMark + "at the shield "
)

// EdgeScope returns a scope as the edge has made it.
func EdgeScope(scope string) string {
	scope, _, _ = strings.Cut(scope, ShieldMark)
	return scope
}

// CutMark parts a scope into what the request has put there, and the marks of its route, which may be "".
func CutMark(scope string) (own, mark string) {
	own, mark, _ = strings.Cut(scope, RouteMark)
	return own, mark
}
