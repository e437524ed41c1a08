package config

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"github.com/coldframe-cache/coldframe/internal/testing/reference"
)

func TestReferenceIsCurrent(t *testing.T) {
	var b strings.Builder
	flags, l := Declare(pflag.NewFlagSet("", pflag.ContinueOnError)).set, newLevel()
	table := func(heading, dashes string, set *pflag.FlagSet, include func(name string) bool) {
		fmt.Fprintf(&b, "\n%s\n\n| name | default | meaning |\n|---|---|---|\n", heading)
		set.VisitAll(func(f *pflag.Flag) {
			if include(f.Name) {
				_, usage := pflag.UnquoteUsage(f)
				preset := strings.TrimPrefix("`"+f.DefValue+"`", "``")
				fmt.Fprintf(&b, "| `%s%s` | %s | %s |\n", dashes, f.Name, preset, strings.NewReplacer("*", `\*`, "|", `\|`).Replace(usage))
			}
		})
	}
	inherited := func(name string) bool { return slices.Contains(l.keys(), name) }
	table("## Settings\n\nThese, and [the two for headers](#headers), are keys of the top level, a site or a route.", "", l.set,
		func(name string) bool { return flags.Lookup(name) == nil })
	table("So are these, which at the top level are flags too.", "--", flags, inherited)
	table("## Flags\n\nThe other flags are about a whole node, and are keys of the top level only.", "--", flags,
		func(name string) bool { return !inherited(name) })
	fmt.Fprintf(&b, "\n## Default lists\n\n`coldframe serve --help` prints these too.\n\n```\n%s```\n", DefaultLists())

	reference.Check(t, "../../docs/configuration.md", "./internal/config", b.String())
}
