// Package reference is for the tests that keep the generated parts of the manual current.
package reference

import (
	"flag"
	"os"
	"strings"
	"testing"
)

var update = flag.Bool("update-reference", false, "rewrite the generated part of a page of the manual")

// Check compares what follows the page's marker with generated, or with -update-reference
// rewrites it. pkg is the caller's package as the marker names it. It returns the prose above.
func Check(t *testing.T, path, pkg, generated string) (prose string) {
	t.Helper()
	page, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	command := "go test " + pkg + " -run Reference -update-reference"
	marker := "<!-- From here on this page is generated: " + command + " -->\n"
	prose, _, _ = strings.Cut(string(page), marker)
	if want := prose + marker + generated; *update {
		if err := os.WriteFile(path, []byte(want), 0o644); err != nil {
			t.Fatal(err)
		}
	} else if string(page) != want {
		t.Errorf("%s is out of date: run %s", strings.TrimLeft(path, "./"), command)
	}
	return prose
}
