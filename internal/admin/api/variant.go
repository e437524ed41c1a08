package api

import (
	"crypto/sha256"
	"fmt"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// scopeOf puts a scope on one line.
func scopeOf(scope string) string {
	lines := strings.Split(scope, "\n")
	for i, line := range lines {
		if name, value, isField := strings.Cut(line, ":"); isField && i > 0 {
			lines[i] = field(name, value)
		}
	}
	return strings.Join(lines, "; ")
}

// variantOf writes the request fields that select a variant.
func variantOf(v *object.Variant) string {
	if v.Vary == "" {
		return ""
	}
	names, values := strings.Split(v.Vary, ","), strings.Split(v.Selector, "\n")
	for i, name := range names[:min(len(names), len(values))] {
		if names[i] = "no " + name; values[i] != "" {
			names[i] = field(name, strings.Trim(values[i], "=,"))
		}
	}
	return strings.Join(names, "; ")
}

// field shows a digest in place of a value that may be some visitor's secret.
func field(name, value string) string {
	for _, hint := range [...]string{"cookie", "auth", "key", "token", "session", "secret"} {
		if strings.Contains(name, hint) {
			digest := sha256.Sum256([]byte(value))
			return fmt.Sprintf("%s: #%x", name, digest[:3])
		}
	}
	return name + ": " + value
}
