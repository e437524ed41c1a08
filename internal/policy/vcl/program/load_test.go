package program

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/observe/panics"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/syntax"
)

// verdict is a file, and a part of the error that it must get, or "ok".
type verdict struct {
	text, want string
	onlyOurs   bool
}

func verdicts(tb testing.TB) []verdict {
	table, err := os.ReadFile("testdata/verdicts.txt")
	if err != nil {
		tb.Fatal(err)
	}
	var all []verdict
	for line := range strings.Lines(string(table)) {
		if line == "\n" || line[0] == '#' {
			continue
		}
		var v verdict
		line, v.onlyOurs = strings.CutPrefix(line, "*")
		if v.want, v.text, _ = strings.Cut(line, " | "); !strings.HasPrefix(v.text, "vcl ") {
			v.text = preamble + v.text
		}
		all = append(all, v)
	}
	return all
}

func TestWhatLoads(t *testing.T) {
	for _, v := range verdicts(t) {
		_, err := compileText(v.text)
		if v.want == "ok" && err == nil {
			continue
		}
		if e, ok := errors.AsType[*syntax.Error](err); !ok || !strings.Contains(e.Message+e.Hint, v.want) || e.File != "site.vcl" || e.Hint == "" {
			t.Errorf("%swant %q, got %v", v.text, v.want, err)
		}
	}
}

func TestLimitsOfCalls(t *testing.T) {
	chain := func(length, calls int) error {
		text := preamble + "sub vcl_recv { call s1; }"
		for i := 1; i < length; i++ {
			text += fmt.Sprintf("sub s%d { %s }", i, strings.Repeat(fmt.Sprintf("call s%d;", i+1), calls))
		}
		_, err := compileText(text + fmt.Sprintf("sub s%d {}", length))
		return err
	}
	if err := chain(64, 1); err != nil {
		t.Error(err)
	}
	if err := chain(65, 1); err == nil || !strings.Contains(err.Error(), "more than 64 deep") {
		t.Errorf("65 nested calls: %v", err)
	}
	if err := chain(60, 2); err == nil || !strings.Contains(err.Error(), "can run more than") {
		t.Errorf("calls that double 60 times: %v", err)
	}
}

func TestCaretPointsIntoAPattern(t *testing.T) {
	_, err := compileText(preamble + `sub vcl_recv { if (req.url ~ "ab)c") {} }`)
	if e, ok := errors.AsType[*syntax.Error](err); !ok || e.Text[e.Column-1] != ')' || e.Text[e.Column] != 'c' {
		t.Error(err)
	}
}

// FuzzCompile checks that any text is either refused with a position, or runs without meeting a bug.
func FuzzCompile(f *testing.F) {
	for _, v := range verdicts(f) {
		f.Add(v.text)
	}
	for _, e := range expressions {
		f.Add(preamble + "sub vcl_recv { set req.http.a = " + e.expr + "; }")
	}
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "include") {
			t.Skip("it would read this machine's files")
		}
		p, err := compileText(text)
		if err != nil {
			if e, ok := errors.AsType[*syntax.Error](err); !ok || e.Line < 1 || e.Column < 1 || e.Hint == "" {
				t.Fatalf("an error without a place or a hint: %v", err)
			}
			return
		}
		if p.Uses("toy.repeat") || p.Uses("toy.healthy") || p.Start(newSet(t), new(recorder)) != nil {
			return // those two are careless on purpose
		}
		for sub := range Init {
			task := newTask("Host: a\r\n")
			if action := p.Run(sub, task); errors.Is(task.Err, panics.Err) || !actions[action].scope.Has(sub) {
				t.Fatalf("%v returned %v: %v", sub, action, task.Err)
			}
		}
	})
}
