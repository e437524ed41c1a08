package e2e

import (
	"os"
	"strings"
)

// cmdExample copies a configuration that ships, and changes nothing but the origin's address.
func (w *world) cmdExample(args []string) error {
	w.need(len(args) == 1, "example FILE")
	text, err := os.ReadFile("../../deploy/examples/" + args[0])
	if err != nil {
		return err
	}
	return os.WriteFile(w.ts.MkAbs(args[0]), []byte(strings.ReplaceAll(string(text), "127.0.0.1:3000", w.address(defaultOrigin))), 0o600)
}
