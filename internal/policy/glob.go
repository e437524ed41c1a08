package policy

import (
	"slices"
	"strings"
)

// globs are patterns for names or paths, each split at its stars, and the names that they spare.
type globs struct {
	patterns [][]string
	except   []string
}

func compileGlobs(patterns []string, except ...string) globs {
	g := globs{except: except}
	for _, pattern := range patterns {
		g.patterns = append(g.patterns, strings.Split(pattern, "*"))
	}
	return g
}

func (g globs) match(name string) bool {
	for _, parts := range g.patterns {
		if matchGlob(parts, name) {
			return !slices.Contains(g.except, name)
		}
	}
	return false
}

func matchGlob(parts []string, name string) bool {
	name, ok := strings.CutPrefix(name, parts[0])
	if !ok || len(parts) == 1 {
		return ok && name == ""
	}
	for _, part := range parts[1 : len(parts)-1] {
		if _, name, ok = strings.Cut(name, part); !ok {
			return false
		}
	}
	return strings.HasSuffix(name, parts[len(parts)-1])
}
