package e2e

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
)

// startVarnish leaves every parameter that a client or an origin could notice at its default.
// Its worker process ends when the manager is killed.
func (w *world) startVarnish(file string) error {
	program, err := findProgram("varnishd")
	w.ts.Check(err)
	p := w.start("varnish", []string{"PATH=" + os.Getenv("PATH")}, program,
		"-F", "-j", "none", "-T", "none", "-n", w.ts.MkAbs("varnish"), "-a", "@varnish", "-f", file, "-s", "malloc,32m",
		"-p", "cc_command=exec cc -w -fpic -shared -o %o %s", // without the optimiser
		"-p", "vsl_space=1m", "-p", "thread_pools=1", "-p", "thread_pool_min=40")
	return poll(func() error {
		if p.exited() {
			w.ts.Fatalf("Varnish did not start: %s", p.log())
		}
		if !strings.Contains(p.log(), "said Child starts") {
			return errors.New("Varnish is still starting")
		}
		return nil
	})
}

func (w *world) cmdVarnishstat(args []string) error {
	w.need(len(args) == 2, "varnishstat COUNTER BOUND")
	out, err := exec.CommandContext(w.ctx, "varnishstat", "-n", w.ts.MkAbs("varnish"), "-1", "-f", args[0]).Output()
	if err != nil {
		return err
	}
	var count float64
	if _, err := fmt.Sscanf(string(out), args[0]+" %g", &count); err != nil {
		return fmt.Errorf("varnishstat printed %q: %w", out, err)
	}
	return w.compare(args[0], count, args[1])
}
