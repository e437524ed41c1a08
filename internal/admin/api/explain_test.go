package api

import (
	"strings"
	"testing"

	"github.com/coldframe-cache/coldframe/internal/object"
)

func TestEveryRefusalHasItsWords(t *testing.T) {
	for r := object.NotRefused + 1; r.String() != "refused"; r++ {
		if refusals[r].reason == "" {
			t.Errorf("%v has none", r)
		}
	}
}

// The orders of events that are hard to bring about in a cluster.
func TestTheNewestNewsExplains(t *testing.T) {
	marker := Copy{Kind: "marker", Selected: true, Refusal: "private", AgeSeconds: 10}
	credentials := Copy{Kind: kindCredentialsMarker, Selected: true, Refusal: "credentials", AgeSeconds: 10}
	old := Copy{Kind: kindCopy, Selected: true, State: stateKeep, AgeSeconds: 100, TTLSeconds: -40}
	for want, nodes := range map[string][2]NodeCopies{
		"not stored: the response says private":       {{Copies: []Copy{marker}}, {Failure: &Failure{Status: 500, AgeSeconds: 20}}},
		"not stored: the last fetch failed 5s ago":    {{Copies: []Copy{marker}}, {Failure: &Failure{Status: 500, AgeSeconds: 5}}},
		"cached, but not for this request":            {{Copies: []Copy{marker}}, {Copies: []Copy{{Kind: kindCopy, State: stateFresh}}}},
		"stale for 40s, and its refresh was not sto":  {{}, {Copies: []Copy{old, credentials}}},
		"stale for 40s, and served: origin is sick":   {{}, {Copies: []Copy{old}, Obstacle: "origin is sick"}},
		"never asked for, or not stored because edge": {{Policy: "new"}, {Policy: "old"}},
		"expired 40s ago":                             {{Copies: []Copy{old}}, {}}, // an edge's stale copy is no hit
	} {
		nodes[0].Name, nodes[1].Name = "edge", "shield"
		if got := explain(&Inspection{Edge: "edge", Owner: "shield", Nodes: nodes[:]}, &received{Rewritten: subject{TrustPublic: true}}, nil); !strings.HasPrefix(got.Reason, want) {
			t.Errorf("%q, want %q", got.Reason, want)
		}
	}
}

func TestSpan(t *testing.T) {
	for seconds, want := range map[float64]string{0: "0s", -0.2: "0s", 59.6: "1m", -61: "-1m1s", 3601: "1h", 90061: "1d1h"} {
		if got := Span(seconds); got != want {
			t.Errorf("%v: %s, want %s", seconds, got, want)
		}
	}
}
