package cluster

import (
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

// seedsThatAnswered returns one seed, "shields", with an address for each outcome.
func seedsThatAnswered(outcomes ...joinOutcome) (s *seeds, addresses []netip.AddrPort) {
	s = new(seeds)
	s.init([]string{"shields"})
	for i := range outcomes {
		addresses = append(addresses, netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(i)}), 7946))
	}
	s.resolved("shields", addresses)
	for i, outcome := range outcomes {
		s.answered("shields", addresses[i], outcome)
	}
	return s, addresses
}

func TestTheSeedsDecideWhetherANodeIsReady(t *testing.T) {
	for name, c := range map[string]struct {
		outcomes []joinOutcome
		// Whether a newcomer is kept out, and a node that has entered alone.
		newcomer, entered bool
	}{
		"the first of a cold start":         {[]joinOutcome{reachedSelf, unanswered, unanswered}, false, false},
		"only itself":                       {[]joinOutcome{reachedSelf}, false, false},
		"its one seed refuses":              {[]joinOutcome{refused}, true, true},
		"both other shields refuse":         {[]joinOutcome{reachedSelf, refused, refused}, true, true},
		"one of two shields":                {[]joinOutcome{reachedSelf, refused}, true, false},
		"itself under two addresses":        {[]joinOutcome{reachedSelf, reachedSelf, refused}, true, false},
		"an edge of the same bad roll-out":  {[]joinOutcome{accepted, refused, refused}, true, true},
		"a cold start with one wrong other": {[]joinOutcome{reachedSelf, accepted, refused}, false, false},
	} {
		s, _ := seedsThatAnswered(c.outcomes...)
		s.meet(false) // a node that is starting too changes nothing
		if s.refuse(false) != c.newcomer || s.refuse(true) != c.entered {
			t.Errorf("%s: a newcomer is refused: %t; one that has entered: %t", name, s.refuse(false), s.refuse(true))
		}
		if unmet := s.unmet(false); (unmet != nil) != c.newcomer {
			t.Errorf("%s: a purge is not confirmed by %v", name, unmet)
		}
		if s.meet(true); s.refuse(false) {
			t.Errorf("%s: refused although it has reached a ready node", name)
		}
	}
}

func TestARefusalOutlastsARestartOfItsSeed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, addresses := seedsThatAnswered(refused)
		time.Sleep(refusalLasts / 2)
		s.answered("shields", addresses[0], unanswered)
		if s.resolved("shields", nil); !s.refuse(false) {
			t.Error("forgotten at once")
		}
		time.Sleep(refusalLasts / 2)
		if s.resolved("shields", nil); s.refuse(false) || len(s.answers["shields"]) > 0 {
			t.Errorf("still remembers %v", s.answers)
		}
	})
}

func TestOnlySeedsOtherThanTheNodeItselfAreUnmet(t *testing.T) {
	v4, v6, other := netip.MustParseAddrPort("127.0.0.1:1"), netip.MustParseAddrPort("[::1]:1"), netip.MustParseAddrPort("127.0.0.2:1")
	s := new(seeds)
	s.init([]string{"self", "localhost", "shields", "down", "unresolved"})
	for seed, addresses := range map[string][]netip.AddrPort{"self": {v4}, "localhost": {v4, v6}, "shields": {v4, other}, "down": {other}} {
		s.resolved(seed, addresses)
		s.answered(seed, v4, reachedSelf)
	}
	if unmet := s.unmet(true); !slices.Equal(unmet, []string{"down", "shields", "unresolved"}) {
		t.Errorf("unmet: %v", unmet)
	}
	if s.meet(false); s.unmet(true) != nil {
		t.Errorf("after meeting a node: %v", s.unmet(true))
	}
}
