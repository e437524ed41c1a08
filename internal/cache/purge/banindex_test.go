package purge

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestTheBanIndexLetsEveryMatchThrough(t *testing.T) {
	atom := rapid.SampledFrom([]string{
		"a", "b", "/", "ab/ba/abab", "^", "$", ".*", "[ab]", "a+", "(ab)+", "b?", "(a|b/)", "(a+b|bb.a)", "(ab|)", "(?i:A)", "(ab){0,2}", "(^|,)", "(,|$)",
	})
	condition := rapid.Custom(func(t *rapid.T) Condition {
		c := Condition{
			Field:    rapid.SampledFrom([]string{FieldURL, FieldHost, FieldHeader + "Xkey"}).Draw(t, "field"),
			Operator: rapid.SampledFrom([]string{Match, Match, Match, NotMatch, Equal}).Draw(t, "operator"),
		}
		for _, a := range rapid.SliceOfN(atom, 0, 4).Draw(t, "atoms") {
			c.Value += a
		}
		return c
	})
	text := rapid.StringMatching(`(a|b|/|,|ab/ba/abab){0,6}`)
	rapid.Check(t, func(t *rapid.T) {
		var s BanIndex
		rules := map[uint64]Rule{}
		for i, conditions := range rapid.SliceOfN(rapid.SliceOfN(condition, 1, 2), 1, 30).Draw(t, "bans") {
			r, err := Ban(conditions...)
			if err != nil {
				t.Fatal(err)
			}
			rules[uint64(i+1)] = r
			s.Add(uint64(i+1), &r)
		}
		retired, after := rapid.Uint64Range(0, 3).Draw(t, "retired"), rapid.Uint64Range(0, 6).Draw(t, "after")
		s.Forget(retired)
		for range 20 {
			c := &object.Copy{Key: object.Key("ab/" + text.Draw(t, "target")), Hidden: object.Field("Xkey", text.Draw(t, "tags"))}
			candidates := s.Candidates(c, after)
			for number, r := range rules {
				if listed, wanted := slices.Contains(candidates, number), number > max(retired, after); listed && !wanted || !listed && wanted && r.MeetsConditions(c) {
					t.Fatalf("ban %d, %s, and %+v: listed = %v", number, &r, c, listed)
				}
			}
		}
	})
}

func TestTheBanIndexHoldsBackNearlyAllTheRest(t *testing.T) {
	var s BanIndex
	for i := range uint64(9000) {
		r, _ := ParseBan(fmt.Sprintf([]string{
			`req.url ~ ^/products/%d$`, `req.url ~ ^/products/[a-z]+-%d/reviews`, `req.http.host == shop && req.url ~ /(news|blog)/%d/.*\.html`,
		}[i%3], i))
		s.Add(i+1, &r)
	}
	got := s.Candidates(&object.Copy{Key: "shop/products/shoe-4000/reviews?page=2"}, 0)
	if !slices.Contains(got, 4001) || len(got) > 50 {
		t.Errorf("%d candidates: %v", len(got), got)
	}
}
