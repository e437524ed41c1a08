package e2e

import (
	"flag"
	"fmt"
	"os"
	"regexp"
	"strings"
)

var updateManual = flag.Bool("update-manual", false, "write the output of commands into docs/troubleshooting.md")

// figures are what differs from run to run: digests, versions, and numbers with their units.
var figures = regexp.MustCompile(`\b([0-9a-f]{16}|devel|v\d\S+|(\d+(\.\d+)?([dhms]|[KM]iB|B)?)+)\b`)

// cmdManual runs a command of the troubleshooting page against edge1, which must print what the page shows.
func (w *world) cmdManual(args []string) error {
	w.need(len(args) == 1, "manual 'ARGUMENT...'")
	const path = "../../docs/troubleshooting.md"
	page, err := os.ReadFile(path)
	w.ts.Check(err)
	prompt := "$ coldframe " + args[0] + "\n"
	before, rest, found := strings.Cut(string(page), prompt)
	w.need(found, "manual, with a command that is on the page")
	shown, _, _ := strings.Cut(rest, "```")

	p := w.start("run", nil, binary, append(strings.Fields(args[0]), "--admin", w.address("edge1.admin"))...)
	if err := p.exits("0"); err != nil {
		return fmt.Errorf("%w: %s", err, p.log())
	}
	if *updateManual {
		return os.WriteFile(path, []byte(before+prompt+p.log()+rest[len(shown):]), 0o644)
	}
	shape := func(s string) string { return strings.Join(strings.Fields(figures.ReplaceAllString(s, "N")), " ") }
	if printed := p.log(); shape(printed) != shape(shown) {
		return fmt.Errorf("coldframe %s prints\n%s\nand the page has\n%s", args[0], printed, shown)
	}
	return nil
}
