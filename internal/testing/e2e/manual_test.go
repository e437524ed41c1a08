package e2e

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// notRun is all in the manual that TestManual leaves out: how the command or block begins, and why.
var notRun = map[string]string{
	"go install ./cmd/coldframe":      "TestMain builds that package",
	"go test ":                        "these are the tests",
	".ci/fuzz":                        "it takes minutes",
	"go run ./internal/testing/bench": "a benchmark needs the whole machine",
	"go tool pprof ":                  "it is interactive",
	"grpcurl ":                        "Debian does not have it",

	// docs/deploying.md says what checks these instead.
	"docker ":                "it needs a container engine",
	"cd deploy/compose":      "it is for docker",
	"kubectl ":               "it needs a Kubernetes cluster",
	"# kustomization.yaml":   "it is for kubectl",
	"useradd ":               "it changes the machine",
	"install ":               "it changes the machine",
	"systemctl ":             "it changes the machine",
	"editor /etc/coldframe/": "it is interactive",
}

// excuse returns the key in notRun that covers the text, if any does.
func excuse(text string) string {
	for start := range notRun {
		if strings.HasPrefix(text, start) {
			return start
		}
	}
	return ""
}

// TestManual follows every page, after the script of its name in testdata/manual if there is one.
func TestManual(t *testing.T) {
	skipIfShort(t)
	dir := t.TempDir()
	for _, p := range manualPages(t) {
		name, follow := strings.TrimSuffix(path.Base(p.path), ".md")+".txtar", "\nmanual "+p.path+"\n"
		script, err := os.ReadFile("testdata/manual/" + name)
		if errors.Is(err, fs.ErrNotExist) {
			script, err = []byte(follow), nil
		}
		if err := errors.Join(err, os.WriteFile(filepath.Join(dir, name), script, 0o600)); err != nil {
			t.Fatal(err)
		}
		if !strings.Contains(string(script), follow) {
			t.Errorf("%s lacks the line %q", name, follow)
		}
	}
	runScripts(t, dir)
}

func TestManualNeedsEveryExcuse(t *testing.T) {
	used := map[string]bool{}
	for _, p := range manualPages(t) {
		for _, b := range p.blocks() {
			used[excuse(b.text)] = true
			for _, s := range b.steps() {
				used[excuse(s.command)] = true
			}
		}
	}
	for start := range notRun {
		if !used[start] {
			t.Errorf("nothing in the manual begins with %q: take it out of notRun", start)
		}
	}
}

var (
	codeSpan    = regexp.MustCompile("`[^`]*`")
	linkTarget  = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading     = regexp.MustCompile(`(?m)^#+ (.*)`)
	punctuation = regexp.MustCompile(`[^\pL\d _-]`)
)

// anchors returns those that GitHub makes of the headings.
func (p page) anchors() []string {
	var anchors []string
	for _, found := range heading.FindAllStringSubmatch(p.prose(), -1) {
		anchors = append(anchors, strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(found[1]), ""), " ", "-"))
	}
	return anchors
}

func TestManualLinks(t *testing.T) {
	pages := manualPages(t)
	anchors := map[string][]string{}
	for _, p := range pages {
		anchors[p.path] = p.anchors()
	}
	for _, p := range pages {
		for _, found := range linkTarget.FindAllStringSubmatch(codeSpan.ReplaceAllString(p.prose(), ""), -1) {
			if strings.Contains(found[1], "://") {
				continue
			}
			file, anchor, _ := strings.Cut(found[1], "#")
			target := p.path
			if file != "" {
				target = path.Join(path.Dir(p.path), file)
			}
			if _, err := os.Stat(filepath.Join(moduleRoot, target)); err != nil {
				t.Errorf("%s links to %s, which is not there", p.path, found[1])
			} else if anchor != "" && !slices.Contains(anchors[target], anchor) {
				t.Errorf("%s links to %s, but the headings there are %v", p.path, found[1], anchors[target])
			}
		}
	}
	for _, p := range pages[1:] {
		if !strings.Contains(pages[0].text, "]("+p.path+") |") {
			t.Errorf("the table in %s lacks %s", pages[0].path, p.path)
		}
	}
}
