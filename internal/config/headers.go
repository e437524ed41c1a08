package config

import (
	"fmt"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/coldframe-cache/coldframe/internal/config/document"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/policy/builtin"
)

const maxEdits, maxEditBytes = 64, 16 << 10

// readEdits returns the inherited edits with those of request-headers or response-headers on top.
func readEdits(field document.Field, edits builtin.Edits) builtin.Edits {
	const form = "write set: {Name: value} or remove: [Name] under it"
	seen := map[string]bool{}
	edit := func(at *document.Value, name string, line object.Header) {
		if _, err := parseField(name); err != nil {
			at.Refuse(fmt.Sprintf("%s cannot change %.80q", field.Key, name), err.Error())
		}
		if field.Key == "request-headers" && line != "" && object.IsConditional(name) {
			at.Refuse("request-headers cannot set "+name, "the origin must send the whole object")
		}
		if seen[strings.ToLower(name)] {
			at.Refuse(fmt.Sprintf("%s changes %.80s twice", field.Key, name), "set replaces a field, so keep one")
		}
		seen[strings.ToLower(name)] = true
		if edits = edits.With(name, line); len(edits.Remove) > maxEdits || len(edits.Set) > maxEditBytes {
			at.Refuse(fmt.Sprintf("%s is over the limit of %d fields or %d KiB", field.Key, maxEdits, maxEditBytes>>10), "have the origin send them")
		}
	}
	for _, part := range field.Want(document.Map, form).Fields {
		switch part.Key {
		case "set":
			for _, f := range part.Want(document.Map, "write Name: value under it, with no dash").Fields {
				value := strings.TrimSpace(f.Scalar().Text)
				if !httpguts.ValidHeaderFieldValue(value) {
					f.Value.Refuse(fmt.Sprintf("the value of %.80s has a line break or a control character", f.Key), "write it on one line, or fold it with >")
				}
				edit(f.Value, f.Key, object.Field(f.Key, value))
			}
		case "remove":
			eachWord(part, func(at *document.Value, name string) { edit(at, name, "") })
		default:
			part.Unknown([]string{"set", "remove"}, form)
		}
	}
	return edits
}
