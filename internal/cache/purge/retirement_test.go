package purge

import (
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestARetirementMatchesOnlyWhatCouldComeBack(t *testing.T) {
	german := object.Variant{Scope: "https", Vary: "accept-language", Selector: "=de,\n"}
	rule, err := Retirement(VariantOf(&german), "site/page")
	if err != nil || rule.MatchesKey("site/page") {
		t.Fatalf("%v; or it overtakes every fetch of the key", err)
	}
	for name, tt := range map[string]struct {
		change func(*object.Copy)
		want   bool
	}{
		"the copy":         {func(*object.Copy) {}, true},
		"one with no Vary": {func(c *object.Copy) { c.Variant = object.Variant{Scope: "https"} }, true},
		"another key":      {func(c *object.Copy) { c.Key = "site/other" }, false},
		"another language": {func(c *object.Copy) { c.Variant.Selector = "=en,\n" }, false},
		"another scope":    {func(c *object.Copy) { c.Variant.Scope = "http" }, false},
		"the new 404":      {func(c *object.Copy) { c.Status = 404 }, false},
		"a marker":         {func(c *object.Copy) { c.Kind = object.HitForMiss }, false},
		"a validator":      {func(c *object.Copy) { c.Life = object.Lifetime{Validator: time.Hour} }, false},
	} {
		c := &object.Copy{Key: "site/page", Head: object.Head{Status: 200}, Variant: german, Life: object.Lifetime{Keep: time.Hour}}
		if tt.change(c); rule.Matches(&Subject{Copy: c}) != tt.want {
			t.Errorf("%s: want %v", name, tt.want)
		}
	}
}
