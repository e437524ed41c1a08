package builtin

import "strings"

// globs are patterns for names or paths, in which * stands for any run of bytes.
type globs []string

func (g globs) match(name string) bool {
	for _, pattern := range g {
		if matchGlob(pattern, name) {
			return true
		}
	}
	return false
}

func matchGlob(pattern, name string) bool {
	// Most names differ from a pattern in their first bytes, so those are compared before any star is looked for.
	i := 0
	for ; i < len(pattern) && pattern[i] != '*'; i++ {
		if i == len(name) || name[i] != pattern[i] {
			return false
		}
	}
	if i == len(pattern) {
		return i == len(name)
	}
	pattern, name = pattern[i+1:], name[i:]
	for {
		part, rest, more := strings.Cut(pattern, "*")
		if !more {
			return strings.HasSuffix(name, part)
		}
		var found bool
		if _, name, found = strings.Cut(name, part); !found {
			return false
		}
		pattern = rest
	}
}
