package config

import (
	"errors"
	"slices"
	"strings"
)

// listItems splits one value of a list at its commas. A value that names nothing, such as ""
// or "[]", gives one empty item, which tells the flag to empty its list.
func listItems(s string) (items []string) {
	for item := range strings.SplitSeq(s, ",") {
		if item = strings.TrimSpace(item); item != "" && item != "[]" {
			items = append(items, item)
		}
	}
	if items == nil {
		return []string{""}
	}
	return items
}

// many declares a flag that takes a list with commas and can be repeated. Its first use replaces the inherited list.
func many[T any](f *Flags, into *[]T, name, usage string, parse func(string) (T, error)) {
	var given []T
	f.set.Var(&value{list: true, get: func() any { return *into }, parse: func(item string) error {
		if item != "" {
			parsed, err := parse(item)
			if err != nil {
				return err
			}
			given = append(given, parsed)
		}
		*into = given
		return nil
	}}, name, usage)
}

// listMode says what the names that an operator gives do to the default or inherited list.
type listMode int

const (
	// alwaysAdds is for lists that protect users, so that naming one entry cannot drop the others by accident.
	alwaysAdds listMode = iota
	// replacesUnlessPlus adds to the list only if one of the names has a + before it.
	replacesUnlessPlus
)

// extensible declares a list of names that has defaults, to which the operator can add.
// An empty item drops the defaults, and the names before it.
func (f *Flags) extensible(into *[]string, name string, defaults []string, mode listMode, usage string, parse func(string) (string, error)) {
	*into = defaults
	var inherited, given []string
	started, adds := false, mode == alwaysAdds
	f.set.Var(&value{list: true, get: func() any { return *into }, parse: func(item string) error {
		if !started {
			// A site or a route gets its parent's list after the flag is declared, so it is read only now.
			started, inherited = true, *into
		}
		item, plus := strings.CutPrefix(item, "+")
		switch {
		case item == "" && plus:
			return errors.New("the + has no name after it; write +name, with no space")
		case item == "":
			inherited, given = nil, nil
		default:
			parsed, err := parse(item)
			if err != nil {
				return err
			}
			given, adds = append(given, parsed), adds || plus
		}
		*into = given
		if adds {
			*into = slices.Concat(inherited, given)
		}
		return nil
	}}, name, usage)
}
