package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// runTool returns the output of a program that must succeed, and skips the test if there is no such program.
func runTool(t *testing.T, name string, args ...string) string {
	t.Helper()
	program, err := findProgram(name)
	if err != nil {
		t.Skipf("%s is not installed", name)
	}
	cmd := exec.CommandContext(t.Context(), program, args...)
	var out strings.Builder
	cmd.Stdout, cmd.Stderr = &out, &out
	forking.Lock()
	err = cmd.Start()
	forking.Unlock()
	if err == nil {
		err = cmd.Wait()
	}
	if err != nil {
		t.Fatalf("%s %s: %v\n%s", name, strings.Join(args, " "), err, &out)
	}
	return out.String()
}

func TestAlertRules(t *testing.T) {
	t.Parallel()
	dependOnSources(t)
	runTool(t, "promtool", "check", "config", deployDir+"prometheus/prometheus.yml")
	runTool(t, "promtool", "test", "rules", deployDir+"prometheus/alerts_test.yml")
}

func TestSystemdUnit(t *testing.T) {
	t.Parallel()
	text, err := os.ReadFile(deployDir + "systemd/coldframe.service")
	if err != nil {
		t.Fatal(err)
	}
	// verify wants the program to exist.
	unit := filepath.Join(t.TempDir(), "coldframe.service")
	if err := os.WriteFile(unit, []byte(strings.ReplaceAll(string(text), "/usr/local/bin/coldframe", binary)), 0o644); err != nil {
		t.Fatal(err)
	}
	// A misspelt setting is only a warning.
	if out := runTool(t, "systemd-analyze", "verify", unit); strings.Contains(out, "coldframe.service") {
		t.Error(out)
	}
	runTool(t, "systemd-analyze", "security", "--offline=true", "--threshold=20", unit) // an exposure of 2.0 out of 10
}
