// Package document reads a YAML file into a tree of maps, lists and text that remembers where each part was written.
//
// A scalar is kept as text, so that the setting decides whether 010 or "no" is a number, a boolean or a name.
// Errors are raised as for a VCL file, by syntax.Pos.Refuse, which panics: every caller must defer syntax.Catch.
package document

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/policy/vcl/syntax"
)

// Kind is the shape of a value, in the words of an error message.
type Kind string

// The kinds.
const (
	Null   Kind = "nothing"
	Scalar Kind = "a single value"
	List   Kind = "a list"
	Map    Kind = "keys with values"
)

// Value is a part of a file. Aliases and merges are resolved, so a Value may be in several places, and must not be changed.
type Value struct {
	syntax.Pos
	Kind   Kind
	Text   string
	Items  []*Value
	Fields []Field

	// size and height are those of the value with its aliases written out.
	size, height int
}

// Field is a key and its value. Its position is the key's.
type Field struct {
	syntax.Pos
	Key   string
	Value *Value
}

// Want refuses the field unless its value is of the kind.
func (f Field) Want(kind Kind, hint string) *Value {
	if kind == Map && f.Value.Kind == Scalar {
		checkColon(f.Source, f.Value.Offset)
	}
	if f.Value.Kind != kind {
		f.Refuse(fmt.Sprintf("%s takes %s, and has %s", f.Key, kind, f.Value.Kind), hint)
	}
	return f.Value
}

// Scalar returns the field's single value.
func (f Field) Scalar() *Value {
	hint := "write one value after the colon, in quotes if it begins with [ or {, or has a colon and a space"
	if f.Value.Kind == Null {
		hint = "give it a value, or leave the key out; a value that begins with # needs quotes"
	}
	return f.Want(Scalar, hint)
}

// List returns the field's items. A value that is no list stands for a list of one.
func (f Field) List() []*Value {
	if f.Value.Kind == Scalar || f.Value.Kind == Map {
		return []*Value{f.Value}
	}
	return f.Want(List, "write [] for an empty list, or leave the key out").Items
}

// Scalars returns the items of a list of single values.
func (f Field) Scalars() []*Value {
	items := f.List()
	for _, item := range items {
		if item.Kind != Scalar {
			item.Refuse(fmt.Sprintf("each item of %s is a single value, and this has %s", f.Key, item.Kind),
				"put it in quotes if it has brackets, has a colon and a space, or ends in a colon")
		}
	}
	return items
}

// Unknown refuses the field, and names the nearest of the keys that could stand in its place.
func (f Field) Unknown(known []string, fallback string) {
	hint := syntax.Suggest(f.Key, known, "")
	// Spelling distance does not find default-ttl from ttl, so also look for keys that contain it as a word.
	longer := slices.DeleteFunc(slices.Clone(known), func(key string) bool { return !slices.Contains(strings.Split(key, "-"), f.Key) })
	if hint == "" && len(longer) > 0 {
		hint = "did you mean " + strings.Join(longer, " or ") + "?"
	}
	hint = cmp.Or(hint, syntax.Suggest(strings.TrimLeft(f.Key, "-"), known, fallback))
	f.Refuse(fmt.Sprintf("unknown key %.80q", f.Key), hint)
}
