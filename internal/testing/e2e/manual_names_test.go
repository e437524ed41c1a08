package e2e

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"
)

var (
	subcommand   = regexp.MustCompile(`(?m)^  ([a-z]+)  +[A-Z]`)
	declaredFlag = regexp.MustCompile(`(?m)^ +(?:-\w, )?(--[a-z-]+)`)
	namedFlag    = regexp.MustCompile(`(?:^|[\s\x60])(--[a-z][a-z0-9-]*)`)

	declaredMetric = regexp.MustCompile(`(?m)^\| \x60coldframe_(\w+)\x60`)
	// A metric is known by its prefix, or else by its labels or a counter's suffix.
	namedMetric = regexp.MustCompile(`\bcoldframe_(\w+)|\x60(\w+)\{|\x60(\w+_total)\x60`)
	seriesOf    = regexp.MustCompile(`_(bucket|count|sum)$`)
)

// ours returns the page without what it says to other programs.
func (p page) ours() string {
	text := []string{codeSpan.ReplaceAllStringFunc(p.prose(), func(span string) string {
		if excuse(span[1:]) != "" {
			return ""
		}
		return span
	})}
	for _, b := range p.blocks() {
		for _, s := range b.steps() {
			if strings.HasPrefix(s.command, "coldframe ") {
				text = append(text, s.command, s.shown)
			}
		}
	}
	return strings.Join(text, "\n")
}

// captures returns what the groups of the expression match in the text.
func captures(re *regexp.Regexp, text string) map[string]bool {
	set := map[string]bool{}
	for _, found := range re.FindAllStringSubmatch(text, -1) {
		set[strings.Join(found[1:], "")] = true
	}
	return set
}

func TestManualFlags(t *testing.T) {
	dependOnSources(t)
	help := func(args ...string) string {
		forking.Lock()
		defer forking.Unlock()
		out, err := exec.Command(binary, append(args, "--help")...).Output()
		if err != nil {
			t.Fatal(err)
		}
		return string(out)
	}
	all := []string{help()}
	for name := range captures(subcommand, all[0]) {
		all = append(all, help(name))
	}
	flags := captures(declaredFlag, strings.Join(all, "\n"))
	for _, p := range manualPages(t) {
		for name := range captures(namedFlag, p.ours()) {
			if !flags[name] {
				t.Errorf("%s names %s, which no command has", p.path, name)
			}
		}
	}
}

// The table in docs/metrics.md is made of the declarations, and a test in internal/node keeps it so.
func TestManualMetrics(t *testing.T) {
	reference, err := readPage("docs/metrics.md")
	if err != nil {
		t.Fatal(err)
	}
	metrics := captures(declaredMetric, reference.text)
	for _, p := range manualPages(t) {
		for name := range captures(namedMetric, p.text) {
			name = strings.TrimPrefix(name, "coldframe_")
			if !metrics[name] && !metrics[seriesOf.ReplaceAllString(name, "")] {
				t.Errorf("%s names coldframe_%s, which no node has", p.path, name)
			}
		}
	}
}
