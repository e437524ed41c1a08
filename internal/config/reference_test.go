package config

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/testing/reference"
)

func TestReferenceIsCurrent(t *testing.T) {
	var b strings.Builder
	section := func(heading, dashes string, scopes ...scope) {
		fmt.Fprintf(&b, "\n%s\n\n| name | default | meaning |\n|---|---|---|\n", heading)
		for _, s := range newLoader().settings {
			if slices.Contains(scopes, s.scope) {
				preset := strings.TrimPrefix("`"+s.preset+"`", "``")
				fmt.Fprintf(&b, "| `%s%s` | %s | %s |\n", dashes, s.name, preset, strings.NewReplacer("`", "", "*", `\*`, "|", `\|`).Replace(s.usage))
			}
		}
	}
	section("## Settings\n\nThese, and [the two for headers](#headers), are keys of the top level, a site or a route.", "", fileOnly)
	section("So are these, which at the top level are flags too.", "--", perRoute, perOrigin)
	section("## Flags\n\nThe other flags are about a whole node, and are keys of the top level only.", "--", atStart, onReload)
	fmt.Fprintf(&b, "\n## Default lists\n\n`coldframe serve --help` prints these too.\n\n```\n%s```\n", DefaultLists())

	reference.Check(t, "../../docs/configuration.md", "./internal/config", b.String())
}
