package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy/builtin"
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

// nameList describes a setting whose list has defaults, which an operator can add to or take from.
type nameList struct {
	flag, usage string
	defaults    []string
	// replaces makes plain names take the place of the inherited list. It is off for the lists
	// that protect users, so that naming one entry cannot drop the others by accident.
	replaces bool
	parse    func(string) (string, error)
	// remove returns the list without the name.
	remove func(list []string, name string) ([]string, error)
}

var (
	ignoreCookies = nameList{
		flag: "ignore-cookies", defaults: builtin.AnalyticsCookies, replaces: true, parse: parseCookie, remove: exceptCookie,
		usage: "cookie `names`, with *, to keep from the origin; they replace the default list, +name adds to it, and -name takes one out",
	}
	bypassCookies = nameList{
		flag: "bypass-cookies", defaults: builtin.LoginCookies, parse: parseCookie, remove: exceptCookie,
		usage: "cookie `names`, with *, that skip the cache; they add to the default list, and -name takes one out",
	}
	credentialHeaders = nameList{
		flag: "credential-headers", defaults: builtin.CredentialHeaders, parse: parseCredentialField, remove: removeField,
		usage: "`names` of request fields that count as Authorization does; they add to the default list, and -name takes one out",
	}
	nameLists = []nameList{ignoreCookies, bypassCookies, credentialHeaders}
)

// exceptCookie adds an exception and deletes nothing, since the name may be in the list by way of a pattern.
func exceptCookie(list []string, name string) ([]string, error) {
	return append(list, "-"+name), nil
}

func removeField(list []string, name string) ([]string, error) {
	same := func(other string) bool { return object.Is(other, name) }
	if !slices.ContainsFunc(list, same) {
		return nil, fmt.Errorf("%s is not in the list, so it cannot be taken out", name)
	}
	return slices.DeleteFunc(list, same), nil
}

// declare adds the flag. An empty item drops the inherited list, but no name that was given.
func (l nameList) declare(f *Flags, into *[]string) {
	*into = l.defaults
	// extended is the inherited list with the items so far applied, and named is those items alone.
	var extended, named []string
	started, extends := false, !l.replaces
	f.set.Var(&value{list: true, get: func() any { return *into }, parse: func(item string) error {
		if !started {
			// A site or a route gets its parent's list after the flag is declared, so it is read only now.
			started, extended = true, slices.Clone(*into)
		}
		if item == "" {
			extended, *into = slices.Clone(named), named
			return nil
		}
		sign, name := "", item
		if item[0] == '+' || item[0] == '-' {
			sign, name, extends = item[:1], item[1:], true
			if name == "" || strings.ContainsAny(name[:1], "+- ") {
				return fmt.Errorf("the %s has no name after it; write %[1]sname, with no space", sign)
			}
		}
		name, err := l.parse(name)
		if err != nil {
			return err
		}
		if sign == "-" {
			extended, err = l.remove(extended, name)
		} else {
			extended, named = append(extended, name), append(named, name)
		}
		if *into = named; extends {
			*into = extended
		}
		return err
	}}, l.flag, l.usage)
}

// DefaultLists returns the defaults that are too long for a flag's own line, as text for --help and the manual.
func DefaultLists() string {
	const indent, width = " ", 100
	var paragraphs []string
	for _, l := range nameLists {
		text, line := "The default of --"+l.flag+":\n", indent
		for _, name := range l.defaults {
			if len(line)+1+len(name) > width {
				text, line = text+line+"\n", indent
			}
			line += " " + name
		}
		paragraphs = append(paragraphs, text+line+"\n")
	}
	return strings.Join(paragraphs, "\n")
}
