package purge

import (
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestReplacedSparesTheNewCopyAndOtherVariants(t *testing.T) {
	in := func(language string) *object.Copy {
		c := &object.Copy{Key: "example.test/", ID: object.NewID()}
		if language != "" {
			c.Variant = object.Variant{Vary: "accept-language", Selector: language}
		}
		return c
	}
	german, plain, marker, elsewhere := in("de"), in(""), in(""), in("de")
	marker.Kind, elsewhere.Key = object.HitForMiss, "example.test/other"
	for name, test := range map[string]struct {
		by, stored *object.Copy
		want       bool
	}{
		"itself":                     {german, german, false},
		"the same variant":           {german, in("de"), true},
		"another variant":            {german, in("fr"), false},
		"one that did not vary":      {german, plain, true},
		"by one that does not vary":  {plain, german, true},
		"a marker":                   {plain, marker, false},
		"the variant of another key": {german, elsewhere, false},
	} {
		r, err := Replaced(test.by)
		if err != nil || r.Matches(&Subject{Copy: test.stored}) != test.want || r.MatchesKey(test.stored.Key) {
			t.Errorf("%s: want %t (%v)", name, test.want, err)
		}
	}
}
