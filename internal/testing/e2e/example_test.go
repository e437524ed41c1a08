package e2e

import (
	"os"
	"strings"
)

// cmdExample copies a configuration that ships, and changes nothing but the origin's address.
func (w *world) cmdExample(args []string) error {
	w.need(len(args) == 1, "example FILE")
	text := strings.ReplaceAll(w.shipped("examples/"+args[0]), "127.0.0.1:3000", w.address(defaultOrigin))
	return os.WriteFile(w.ts.MkAbs(args[0]), []byte(text), 0o600)
}
