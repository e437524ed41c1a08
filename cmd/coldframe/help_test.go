package main

import (
	"strings"
	"testing"
)

func execute(t *testing.T, args ...string) string {
	t.Helper()
	var out strings.Builder
	root := newRoot()
	root.SetOut(&out)
	root.SetErr(new(strings.Builder))
	root.SetArgs(args)
	if err := root.Execute(); err != nil {
		t.Fatalf("%q: %v", args, err)
	}
	return out.String()
}

func TestEveryCommandHasExamplesWithItsOwnFlags(t *testing.T) {
	for _, cmd := range newRoot().Commands() {
		if help := execute(t, cmd.Name(), "--help"); !strings.Contains(help, "Examples:") {
			t.Errorf("%s has no examples", cmd.Name())
		}
		for line := range strings.Lines(cmd.Example) {
			_, args, _ := strings.Cut(line, "coldframe "+cmd.Name())
			args, _, _ = strings.Cut(args, " -- ")
			args, _, _ = strings.Cut(args, " | ")
			for word := range strings.FieldsSeq(args) {
				if name, isFlag := strings.CutPrefix(word, "--"); isFlag && cmd.Flags().Lookup(name) == nil {
					t.Errorf("an example of %s has %s", cmd.Name(), word)
				}
			}
		}
	}
}

func TestHelpShowsSwitchesBareAndFlagsInOrder(t *testing.T) {
	help := execute(t, "purge", "--help")
	_, table, _ := strings.Cut(help, "Flags:\n")
	var got []string
	for line := range strings.Lines(table) {
		flag, _, _ := strings.Cut(strings.TrimSpace(line), "  ")
		got = append(got, flag)
	}
	const want = "--tag tags|--all|--hard|--site name|--soft|--grace time|--json|" +
		"--admin address|--purge-token-file file|--admin-token-file file|-h, --help"
	if strings.Join(got, "|") != want || strings.Contains(help, "false") {
		t.Error(help)
	}
}

func TestVersion(t *testing.T) {
	if got := execute(t, "--version"); !strings.HasPrefix(got, "coldframe version ") || len(strings.Fields(got)) != 3 {
		t.Errorf("%q", got)
	}
}

func TestCompletion(t *testing.T) {
	// The last line tells the shell about files: 0 offers all, 4 none, and 8 those with the extensions.
	for line, want := range map[string]string{
		"serve --role ":          "edge shield both :4",
		"serve --log-level ":     "debug info warn error :4",
		"serve --origin-errors ": "replace pass :4",
		"serve --name ":          ":4",
		"serve --memory ":        ":4",
		"serve --vcl ":           ":0",
		"serve --tls-cert ":      ":0",
		"check ":                 "vcl yaml yml :8",
		"origin ":                "sick healthy auto :4",
		"inspect ":               ":4",
		"insp":                   "inspect :4",
	} {
		got := execute(t, append([]string{"__completeNoDesc"}, strings.Split(line, " ")...)...)
		if got = strings.Join(strings.Fields(got), " "); got != want {
			t.Errorf("%q: %q, want %q", line, got, want)
		}
	}
}

func TestAPageCannotSteerTheTerminal(t *testing.T) {
	p := new(page)
	p.line("%s", "a\x1b[2J\xff")
	p.table([][]string{{"b\tc\n", "\u202ed"}})
	if want := "a\ufffd[2J\ufffd\nb\ufffdc\ufffd  \ufffdd\n"; p.String() != want {
		t.Errorf("%q", p)
	}
}
