package builtin

import (
	"github.com/coldframe-cache/coldframe/internal/object"
)

// fieldSet is a set of field names, in any spelling that an origin may take for them. Every field of
// every request is looked up, so the names are grouped by their length, and most need no comparison.
type fieldSet [][]string

func newFieldSet(names ...string) (s fieldSet) {
	for _, name := range names {
		for len(s) <= len(name) {
			s = append(s, nil)
		}
		s[len(name)] = append(s[len(name)], name)
	}
	return s
}

func (s fieldSet) has(name string) bool {
	if len(name) >= len(s) {
		return false
	}
	for _, member := range s[len(name)] {
		if object.Alike(name, member) {
			return true
		}
	}
	return false
}
