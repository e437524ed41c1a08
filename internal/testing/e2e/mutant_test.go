package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"testing"
)

// admitOpening matches the line that begins the check on admission, and names its parameters.
var admitOpening = regexp.MustCompile(`(?m)^func \(\w+ \*Watch\) Admit\((\w+) \*object\.Copy, (\w+) func\(\*object\.Copy\)\) \{$`)

func mutantBinary() string { return binary + "-mutant" }

// buildMutant builds a coldframe that stores whatever a fetch brings. The source stays as it is.
func buildMutant(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	original, err := filepath.Abs(filepath.Join(moduleRoot, "internal/cache/purge/watch.go"))
	must(err)
	source, err := os.ReadFile(original)
	must(err)
	if !admitOpening.Match(source) {
		t.Fatalf("%s has no match for %v; change that to follow Admit", original, admitOpening)
	}
	dir := t.TempDir()
	mutated, overlay := filepath.Join(dir, "watch.go"), filepath.Join(dir, "overlay.json")
	must(os.WriteFile(mutated, admitOpening.ReplaceAll(source, []byte("$0 $2($1); return")), 0o600))
	replacements, err := json.Marshal(map[string]any{"Replace": map[string]string{original: mutated}})
	must(err)
	must(os.WriteFile(overlay, replacements, 0o600))
	must(build(mutantBinary(), "-overlay", overlay))
}

func (w *world) cmdMutant(args []string) error {
	w.need(len(args) == 0 && len(w.started) == 0, "mutant, before any node starts")
	w.binary = mutantBinary()
	return nil
}
