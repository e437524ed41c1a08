package api

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/coldframe-cache/coldframe/cluster"
	"github.com/coldframe-cache/coldframe/internal/admin"
)

const (
	// ReloadPath is the route that has a node reload its files, or with ?all=true every live member.
	ReloadPath = "/v1/reload"
	// StepTimeout is how long a member may take over one step of a reload.
	StepTimeout = 15 * time.Second
)

// Step is a step in the reload of every member. All prepare before any commits.
type Step struct {
	// ID is random, and the same in each step of one reload.
	ID     uint64 `json:"id,string"`
	Action Action `json:"action"`
}

// Action is what a step does.
type Action string

// The actions.
const (
	// Prepare reads the files and builds the policy, but goes on with the old one.
	Prepare Action = "prepare"
	// Commit changes to what was prepared, and Abort drops it.
	Commit Action = "commit"
	Abort  Action = "abort"
	// PrepareAndCommit is the whole reload of a single node.
	PrepareAndCommit Action = "prepare and commit"
)

// Reloaded is the answer of ReloadPath.
type Reloaded struct {
	// Status is "ok" if every one of the members has reloaded, and else "error".
	Status  string         `json:"status"`
	Error   string         `json:"error,omitempty"`
	Members []MemberReload `json:"members"`
}

// MemberReload is what a reload has done to one member.
type MemberReload struct {
	Name    string `json:"name"`
	Applied bool   `json:"applied"`
	// Old and New are the digests of the policy that it ran, and runs now. They are empty if it did not answer.
	Old string `json:"old_policy,omitempty"`
	New string `json:"new_policy,omitempty"`
	// Error is its own fault, with the position if that is in a file.
	Error string `json:"error,omitempty"`
}

func (c *Console) serveReload(w http.ResponseWriter, r *http.Request) {
	var members []MemberReload
	switch r.URL.RawQuery {
	case "":
		members = append(members, c.node.Reload(Step{Action: PrepareAndCommit}))
	case "all=true":
		members = c.reloadAll(context.WithoutCancel(r.Context())) // a client that hangs up must not leave it half done
	default:
		admin.Fail(w, http.StatusBadRequest, errors.New("the only query is all=true"))
		return
	}
	if faults := faultsOf(members); faults != "" {
		admin.Reply(w, http.StatusUnprocessableEntity, Reloaded{"error", faults, members})
		return
	}
	admin.Reply(w, http.StatusOK, Reloaded{"ok", "", members})
}

// reloadAll changes no member unless all have built their new policy.
func (c *Console) reloadAll(ctx context.Context) []MemberReload {
	members := slices.DeleteFunc(c.node.Cluster.Members(), func(m cluster.Member) bool { return !m.Live() })
	id := rand.Uint64()
	step := func(action Action) (answers []MemberReload) {
		for _, m := range askEach[MemberReload](ctx, c, members, topicReload, Step{id, action}, StepTimeout) {
			answers = append(answers, *cmp.Or(m.answer, &MemberReload{Name: m.Name, Error: m.failure}))
		}
		return answers
	}
	if answers := step(Prepare); faultsOf(answers) != "" {
		step(Abort)
		return answers
	}
	return step(Commit)
}

// faultsOf gives each error once, after the members that have it.
func faultsOf(members []MemberReload) string {
	var faults []string
	names := map[string][]string{}
	for _, m := range members {
		if m.Error == "" {
			continue
		}
		if names[m.Error] = append(names[m.Error], m.Name); len(names[m.Error]) == 1 {
			faults = append(faults, m.Error)
		}
	}
	for i, fault := range faults {
		faults[i] = strings.Join(names[fault], ", ") + ": " + fault
	}
	return strings.Join(faults, "\n")
}
