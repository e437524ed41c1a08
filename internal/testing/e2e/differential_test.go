package e2e

import (
	"flag"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
)

var differentialDir = flag.String("differential.dir", "testdata/differential", "the folder of scripts that TestDifferential runs")

// TestDifferential runs each script twice, and compares what the clients and the origins saw.
func TestDifferential(t *testing.T) {
	skipIfShort(t)
	dependOnSources(t)
	files, _ := filepath.Glob(filepath.Join(*differentialDir, "*.txtar")) // a bad pattern finds nothing
	if len(files) == 0 {
		t.Fatalf("%s has no scripts", *differentialDir)
	}
	for _, file := range files {
		t.Run(strings.TrimSuffix(filepath.Base(file), ".txtar"), func(t *testing.T) {
			t.Parallel()
			theirs, ours := &side{name: "varnish"}, &side{name: "coldframe"}
			t.Cleanup(func() {
				if theirs.ran && ours.ran {
					theirs.transcript.compare(t, &ours.transcript)
				}
			})
			theirs.run(t, file)
			ours.run(t, file)
		})
	}
}

// side is one run of a script, on Varnish or on coldframe.
type side struct {
	name string
	// fronts are the processes that "cache" stands for, the next to be asked first.
	fronts     []string
	transcript transcript
	// ran is set once the script has passed.
	ran bool
}

func (s *side) isVarnish() bool { return s.name == "varnish" }

func (s *side) run(t *testing.T, file string) {
	cmds := scriptCommands()
	for _, name := range []string{"get", "head", "post", "request", "send", "websocket", "collect", "expect", "await"} {
		cmds[name] = s.adapt(name, cmds[name])
	}
	cmds["policy"] = func(ts *testscript.TestScript, _ bool, args []string) { ts.Check(s.cmdPolicy(worldOf(ts), args)) }
	testscript.RunT(subtest{t, s.name}, testscript.Params{
		Files: []string{file}, Setup: s.setup, Cmds: cmds, Condition: s.condition, RequireExplicitExec: true,
	})
}

func (s *side) condition(name string) (bool, error) {
	if name == "varnish" {
		return s.isVarnish(), nil
	}
	return condition(name)
}

func (s *side) setup(env *testscript.Env) error {
	if _, err := findProgram("varnishd"); err != nil && s.isVarnish() {
		env.T().Skip("Varnish is not installed, so there is nothing to compare with")
	}
	if err := setup(env); err != nil {
		return err
	}
	t := env.T().(testing.TB)
	env.Defer(func() {
		s.transcript.end(env.Values[worldKey{}].(*world))
		s.ran = !t.Failed() && !t.Skipped()
	})
	return nil
}

// adapt makes a command of the other scripts fit either side, and notes the responses that it got.
func (s *side) adapt(name string, cmd func(*testscript.TestScript, bool, []string)) func(*testscript.TestScript, bool, []string) {
	return func(ts *testscript.TestScript, negated bool, args []string) {
		w, line := worldOf(ts), name+" "+strings.Join(args, " ")
		args = slices.Clone(args)
		for i, arg := range args {
			switch {
			case arg == "stale" && s.isVarnish():
				args[i] = "stale?" // it has no such tag
			case arg == "cache":
				w.need(s.fronts != nil, "policy FILE, before any request")
				if args[i] = strings.Join(s.fronts, ","); name == "send" || name == "websocket" {
					args[i] = s.fronts[0]
				}
				s.fronts = append(s.fronts[1:], s.fronts[0])
			}
		}
		before := w.current
		cmd(ts, negated, args)
		if !slices.Equal(before, w.current) {
			s.transcript.note(line, w.current)
		}
	}
}

func (s *side) cmdPolicy(w *world, args []string) error {
	var both bool
	args = w.options(args, func(f *flag.FlagSet) { f.BoolVar(&both, "both", false, "") })
	w.need(len(args) == 1, "policy [-both] FILE")
	file := w.ts.MkAbs(args[0])
	w.ts.Check(w.cmdVCL(args))
	switch {
	case s.isVarnish():
		s.fronts = []string{"varnish"}
		return w.startVarnish(file)
	case both:
		s.fronts = []string{"both1"}
		return w.cmdCluster([]string{"both1", "--vcl", file})
	}
	s.fronts = []string{"edge1", "edge2"}
	return w.cmdCluster([]string{"shield1", "shield2", "edge1", "edge2", "--vcl", file})
}

// subtest names a script's run after the side, since the test above it is named after the script.
type subtest struct {
	*testing.T
	name string
}

func (s subtest) Run(_ string, f func(testscript.T)) {
	s.T.Run(s.name, func(t *testing.T) { f(subtest{T: t}) })
}

func (subtest) Verbose() bool { return testing.Verbose() }
