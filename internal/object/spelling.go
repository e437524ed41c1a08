package object

import "strings"

// Alike reports whether an origin may take two field names for one. CGI and its
// heirs write a hyphen as an underscore, and PHP writes a dot so too.
func Alike(a, b string) bool {
	if len(a) != len(b) {
		return false
	}
	for i := range len(a) {
		if a[i] != b[i] && fold(a[i]) != fold(b[i]) {
			return false
		}
	}
	return true
}

// BeginsAlike reports whether the start of a field name is Alike the prefix.
func BeginsAlike(name, prefix string) bool {
	return len(name) >= len(prefix) && Alike(name[:len(prefix)], prefix)
}

// Misspelt reports whether a field name has anything in place of a hyphen that Alike takes for one.
func Misspelt(name string) bool { return strings.Contains(name, "_") || strings.Contains(name, ".") }

// Folded returns the one spelling that all Alike names have in common.
func Folded(name string) string {
	folded := []byte(name)
	for i, c := range folded {
		folded[i] = fold(c)
	}
	return Borrow(folded)
}

func fold(c byte) byte {
	if c == '_' || c == '.' {
		return '-'
	}
	return Lower(c)
}
