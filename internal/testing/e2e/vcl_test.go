package e2e

import (
	"os"
	"regexp"
	"strings"
)

var originReference = regexp.MustCompile(`"@([a-z][a-z0-9]*)(\.port)?"`)

// cmdVCL replaces "@NAME" in a file by that address, and "@NAME.port" by its port.
func (w *world) cmdVCL(args []string) error {
	w.need(len(args) == 1, "vcl FILE")
	text := originReference.ReplaceAllStringFunc(w.ts.ReadFile(args[0]), func(found string) string {
		match := originReference.FindStringSubmatch(found)
		address := w.address(match[1])
		if match[2] != "" {
			_, address, _ = strings.Cut(address, ":")
		}
		return `"` + address + `"`
	})
	return os.WriteFile(w.ts.MkAbs(args[0]), []byte(text), 0o600)
}
