package config

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"
)

var updateReference = flag.Bool("update-reference", false, "rewrite the generated part of the manual's page on configuration")

const (
	referencePath   = "../../docs/configuration.md"
	referenceMarker = "<!-- From here on this page is generated: go test ./internal/config -run Reference -update-reference -->\n"
)

func TestReferenceIsCurrent(t *testing.T) {
	page, err := os.ReadFile(referencePath)
	if err != nil {
		t.Fatal(err)
	}
	prose, _, _ := strings.Cut(string(page), referenceMarker)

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
	b.WriteString(prose + referenceMarker)
	table("## Settings\n\nThese, and [the two for headers](#headers), are keys of the top level, a site or a route.", "", l.set,
		func(name string) bool { return flags.Lookup(name) == nil })
	table("So are these, which at the top level are flags too.", "--", flags, inherited)
	table("## Flags\n\nThe other flags are about a whole node, and are keys of the top level only.", "--", flags,
		func(name string) bool { return !inherited(name) })

	if *updateReference {
		if err := os.WriteFile(referencePath, []byte(b.String()), 0o644); err != nil {
			t.Fatal(err)
		}
	} else if b.String() != string(page) {
		t.Error("docs/configuration.md is out of date: run go test ./internal/config -run Reference -update-reference")
	}
}
