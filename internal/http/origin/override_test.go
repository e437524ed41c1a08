package origin

import (
	"log/slog"
	"slices"
	"strconv"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func newOverrides() *Overrides { return NewOverrides(slog.New(slog.DiscardHandler)) }

func TestTheLaterOverrideHolds(t *testing.T) {
	s := newOverrides()
	s.Merge([]Override{{"a", ForcedHealthy, time.Now().Add(time.Hour).UnixNano()}}) // from a clock that is ahead
	for _, step := range []struct {
		name         string
		health, a, b Health
	}{
		{"a", ForcedSick, ForcedSick, Auto},
		{Every, ForcedHealthy, ForcedHealthy, ForcedHealthy},
		{"b", Auto, ForcedHealthy, Auto},
		{"a", ForcedSick, ForcedSick, Auto},
		{Every, Auto, Auto, Auto},
	} {
		away := s.List()
		s.Set(step.name, step.health)
		s.Merge(away)
		if s.Of("a") != step.a || s.Of("b") != step.b {
			t.Errorf("after %+v: %v", step, s.List())
		}
	}
}

func TestOverridesAgreeInAnyOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		all := rapid.SliceOf(rapid.Custom(func(t *rapid.T) Override {
			return Override{
				rapid.SampledFrom([]string{Every, "a", "b"}).Draw(t, "name"),
				rapid.SampledFrom([]Health{Auto, ForcedSick, ForcedHealthy}).Draw(t, "health"), rapid.Int64Range(1, 4).Draw(t, "at"),
			}
		})).Draw(t, "overrides")
		one, other := newOverrides(), newOverrides()
		one.Merge(all)
		other.Merge(rapid.Permutation(all).Draw(t, "order"))
		if !slices.Equal(one.List(), other.List()) {
			t.Errorf("%v and %v", one.List(), other.List())
		}
	})
}

func TestOverridesAreBounded(t *testing.T) {
	s, many := newOverrides(), []Override{}
	for i := range maxOverrides + 1 {
		many = append(many, Override{strconv.Itoa(i), ForcedSick, int64(i + 1)})
	}
	if s.Merge(many); len(s.List()) != maxOverrides || s.Of("0") != Auto || s.Of("1") != ForcedSick {
		t.Errorf("%d overrides, from %v", len(s.List()), s.List()[0])
	}
}
