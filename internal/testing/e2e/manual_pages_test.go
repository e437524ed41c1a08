package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// page is a file of the manual.
type page struct {
	// path is from the repository's root.
	path, text string
}

// block is a fenced block, whose text begins at offset in its page.
type block struct {
	language, text string
	offset         int
}

// step is a command in a block. In a console block, shown is what it prints, which begins at offset in the page.
type step struct {
	command, shown string
	offset         int
}

var (
	fence = regexp.MustCompile("(?ms)^ *```(\\w*)\n(.*?)^ *```$")
	// In both, a command goes on past a backslash at the end of a line.
	shellLine   = regexp.MustCompile(`(?m)^ *([^#\s](?:.*\\\n)*.*)\n()`)
	consoleLine = regexp.MustCompile(`(?m)^\$ ((?:.*\\\n)*.*)\n((?:[^$\n].*\n|\n)*)`)
	remark      = regexp.MustCompile(` +# .*`)
)

func readPage(path string) (page, error) {
	text, err := os.ReadFile(filepath.Join(moduleRoot, path))
	return page{path, string(text)}, err
}

func manualPages(t *testing.T) []page {
	var pages []page
	for _, pattern := range []string{"README.md", "CONTRIBUTING.md", "CHANGELOG.md", "docs/*.md"} {
		paths, _ := filepath.Glob(moduleRoot + "/" + pattern)
		if len(paths) == 0 {
			t.Fatalf("no page matches %s", pattern)
		}
		for _, path := range paths {
			p, err := readPage(strings.TrimPrefix(path, moduleRoot+"/"))
			if err != nil {
				t.Fatal(err)
			}
			pages = append(pages, p)
		}
	}
	return pages
}

func (p page) blocks() []block {
	var blocks []block
	for _, at := range fence.FindAllStringSubmatchIndex(p.text, -1) {
		blocks = append(blocks, block{p.text[at[2]:at[3]], p.text[at[4]:at[5]], at[4]})
	}
	return blocks
}

func (p page) prose() string { return fence.ReplaceAllString(p.text, "") }

func (p page) line(offset int) int { return 1 + strings.Count(p.text[:offset], "\n") }

func (b block) steps() []step {
	line := map[string]*regexp.Regexp{"sh": shellLine, "console": consoleLine}[b.language]
	if line == nil {
		return nil
	}
	var steps []step
	for _, at := range line.FindAllStringSubmatchIndex(b.text, -1) {
		command := strings.ReplaceAll(b.text[at[2]:at[3]], "\\\n", "")
		steps = append(steps, step{remark.ReplaceAllString(command, ""), b.text[at[4]:at[5]], b.offset + at[4]})
	}
	return steps
}
