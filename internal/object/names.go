package object

import "iter"

// fewNames is how many names are quicker to compare one by one than to look up in a map.
const fewNames = 16

// Names is a set of field names, in which ASCII case does not matter. The zero value is empty.
//
// A message can have tens of thousands of fields, and list as many names in one of them. To compare
// each field with each name would take seconds, so use a Names whenever both come from outside.
type Names struct {
	few   [fewNames]string
	count int
	// rest has the names that do not fit in few, in lower case.
	rest map[string]struct{}
}

// Add adds a name, and reports whether it is new. The set borrows the string.
func (s *Names) Add(name string) (added bool) {
	switch {
	case s.Has(name):
		return false
	case s.count < fewNames:
		s.few[s.count] = name
		s.count++
		return true
	case s.rest == nil:
		s.rest = map[string]struct{}{}
	}
	s.rest[Borrow(AppendLower(nil, name))] = struct{}{}
	return true
}

// AddAll adds each of the names.
func (s *Names) AddAll(names iter.Seq[string]) {
	for name := range names {
		s.Add(name)
	}
}

// Has reports whether the set has the name.
func (s *Names) Has(name string) bool {
	if IsAny(name, s.few[:s.count]...) {
		return true
	}
	if s.rest == nil {
		return false
	}
	var scratch [64]byte
	_, found := s.rest[string(AppendLower(scratch[:0], name))]
	return found
}

// Names returns the names of the header's fields.
func (h Header) Names() (names Names) {
	for name := range h.All() {
		names.Add(name)
	}
	return names
}
