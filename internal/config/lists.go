package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/config/document"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy/builtin"
)

// listItems splits one value of a list at its commas. A value that names nothing, such as ""
// or "[]", gives one empty item, which tells the setting to empty its list.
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

// eachWord reads a list in the YAML file. Its items may have commas, as the value of a flag does.
func eachWord(field document.Field, do func(at *document.Value, word string)) {
	for _, item := range field.Scalars() {
		for word := range strings.SplitSeq(item.Text, ",") {
			if word = strings.TrimSpace(word); word != "" {
				do(item, word)
			}
		}
	}
}

// many returns a setting that takes a list. Its flag can be repeated. The items replace the inherited list.
func many[T any](name string, scope scope, into *[]T, parse func(string) (T, error), usage string) *setting {
	var items []T
	return &setting{name: name, scope: scope, usage: usage, isList: true, get: func() any { return *into }, parse: func(item string) error {
		if item != "" {
			parsed, err := parse(item)
			if err != nil {
				return err
			}
			items = append(items, parsed)
		}
		*into = items
		return nil
	}}
}

// nameList describes a setting whose list has defaults, which an operator can add to or take from.
type nameList struct {
	name, usage string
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
		name: "ignore-cookies", defaults: builtin.AnalyticsCookies, replaces: true, parse: parseCookie, remove: exceptCookie,
		usage: "cookie `names`, with *, to keep from the origin; they replace the default list, +name adds to it, and -name takes one out",
	}
	bypassCookies = nameList{
		name: "bypass-cookies", defaults: builtin.LoginCookies, parse: parseCookie, remove: exceptCookie,
		usage: "cookie `names`, with *, that skip the cache; they add to the default list, and -name takes one out",
	}
	credentialHeaders = nameList{
		name: "credential-headers", defaults: builtin.CredentialHeaders, parse: parseCredentialField, remove: removeField,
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

// setting returns the list's row of the table. An empty item drops the inherited list, and keeps the names given with it.
func (l nameList) setting(into *[]string) *setting {
	*into = l.defaults
	// extended is the inherited list with the items so far applied, and named is those items alone.
	var extended, named []string
	started, extends := false, !l.replaces
	return &setting{name: l.name, scope: perRoute, usage: l.usage, isList: true, get: func() any { return *into }, parse: func(item string) error {
		if !started {
			// A site or a route gets its parent's list after the table is built, so it is read only now.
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
	}}
}

// DefaultLists returns the defaults that are too long for a flag's own line, as text for --help and the manual.
func DefaultLists() string {
	const indent, width = " ", 100
	var paragraphs []string
	for _, l := range nameLists {
		text, line := "The default of --"+l.name+":\n", indent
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
