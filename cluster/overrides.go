package cluster

import (
	"encoding/json"

	"github.com/coldframe-cache/coldframe/internal/http/origin"
)

// Overrides returns the health that operators have forced on origins.
func (c *Cluster) Overrides() *origin.Overrides { return c.overrides }

// LocalState goes to the other end of every join, and to some member every few seconds.
// So a node has the overrides before it is ready, and gets those that it has missed.
func (d *delegate) LocalState(bool) []byte {
	state, _ := json.Marshal(sharedState{d.cluster.Overrides().List()}) // strings and numbers always encode
	return state
}

func (d *delegate) MergeRemoteState(state []byte, _ bool) {
	var theirs sharedState
	if json.Unmarshal(state, &theirs) == nil {
		d.cluster.Overrides().Merge(theirs.Overrides)
	}
}

type sharedState struct {
	Overrides []origin.Override `json:"overrides"`
}
