package e2e

import "os"

func (w *world) cmdHAProxy(args []string) error {
	w.need(len(args) == 1, "haproxy FILE")
	program, err := findProgram("haproxy")
	w.ts.Check(err)
	file := w.ts.MkAbs("haproxy.expanded.cfg")
	w.ts.Check(os.WriteFile(file, []byte(w.withAddresses(w.ts.ReadFile(args[0]))), 0o600))
	w.start("haproxy", nil, program, "-db", "-f", file)
	return w.awaitListener("haproxy")
}
