package program

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/policy/vcl/syntax"
)

// table returns a file that has the statement n times, each with its own number in it.
func table(statement string, n int) *syntax.Source {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, statement+"\n", i)
	}
	return &syntax.Source{Name: "table.vcl", Text: "vcl 4.1; backend default none; sub vcl_recv {\n" + b.String() + "}"}
}

func liveHeap() int64 {
	runtime.GC()
	runtime.GC() // which empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestSizeCoversWhatAProgramTakes(t *testing.T) {
	for _, statement := range []string{
		`if (req.url == "/old/%d") { return (synth(301, "/new")); }`,
		`if (req.url ~ "(?i)^/old/%d(/[a-z0-9-]+)?/?(\?.*)?$") { return (synth(301, "/new")); }`,
		`if (req.url ~ "/%d(?!y)[a-z]*") { return (pass); }`,
		`set req.url = regsub(req.url, "^/%d(/[a-z0-9-]+)?", "\1");`,
	} {
		before := liveHeap()
		p, err := Compile(table(statement, 300), nil, nil)
		if err != nil {
			t.Fatal(err)
		}
		if taken := liveHeap() - before; p.Size() < taken*3/4 {
			t.Errorf("%s: the size is %d, and it takes %d", statement, p.Size(), taken)
		}
	}
}

func TestAFileThatTheBudgetCannotHoldIsRefused(t *testing.T) {
	const statement = `if (req.url == "/old/%d") { return (synth(301, "/new")); }`
	budget := memory.NewBudget(0)
	_, all := budget.ForPolicy()
	running := budget.Charge(memory.Policy)
	for _, c := range []struct {
		lines   int
		running int64
		want    string
	}{
		{2000, 0, "<nil>"},
		{6000, 0, "the file takes over 6 MiB, which is its limit"},
		{2000, all - 1<<20, "together with the programs that this node still runs"},
	} {
		running.Set(c.running)
		if _, err := Compile(table(statement, c.lines), nil, budget); !strings.Contains(fmt.Sprint(err), c.want) {
			t.Errorf("%d lines: got %v, want %s", c.lines, err, c.want)
		}
		if used := budget.Used(memory.Policy); used != c.running {
			t.Errorf("%d bytes are still charged", used-c.running)
		}
	}
}
