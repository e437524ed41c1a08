package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"testing"
	"time"

	"github.com/coldframe-cache/coldframe/internal/admin/api"
	"github.com/coldframe-cache/coldframe/ring"
)

// This file holds failed reads against the promise that no client gets an error while its edge, the
// key's owner or the successor has a usable copy. A reader whose read has failed asks that edge at once
// what those three hold. A shield that the edge cannot reach does not answer, and so does not count.

// errorHold is how long a node may go on serving an error that it has had.
const errorHold = time.Second

// A shield remembers 8 rings. A restart makes two, and so may the fault that is under way.
const rememberedRestarts = 2

// finding is what a failed read turned out to have had within reach.
type finding string

const (
	noCopy      finding = "no usable copy"
	edgeStopped finding = "the edge was stopped"
	// A body cannot go on with another version once its head has been sent.
	pageChanged finding = "cut, and the page had changed"
	// While a cluster mends, a copy that is in reach now may not have been during the read.
	copyMayBeNew finding = "a copy may have come in reach since"
	// An edge's expired copy is served only if it is certain that the page has not been retired: see mayBeRetired.
	edgeCopyInDoubt finding = "only an edge's copy, which may have been retired"
	usableCopy      finding = "A USABLE COPY"
	unexplained     finding = "THE EDGE COULD NOT BE ASKED"
)

// sighting is the oldest usable copy that was within an edge's reach just after a read had failed.
type sighting struct {
	// began is when the read did, and ended when the edge had answered the question.
	began, ended time.Time
	// err is set if it has not.
	err error
	// holder is "" if there was no such copy. born is the latest time at which it can have been fetched.
	holder string
	born   time.Time
	// onlyAtEdge is set if neither the owner nor the successor had one. answered are those of the two that answered.
	onlyAtEdge bool
	answered   []string
	key        string
}

// period is a span of time. node is the one that it concerns, if any.
type period struct {
	node        string
	from, until time.Time
}

func (p period) overlaps(s *sighting) bool { return p.from.Before(s.ended) && s.began.Before(p.until) }

// lookForCopy asks the edge which copies a request could have been served.
func (l *load) lookForCopy(edge, target string, header http.Header, began time.Time) *sighting {
	query := url.Values{"url": {"http://" + defaultHost + target}}
	for name := range header {
		query.Add("header", name+":"+header.Get(name))
	}
	var in api.Inspection
	resp, body, err := l.exchange(http.MethodGet, l.admins[edge], api.InspectPath+"?"+query.Encode(), http.Header{}, nil)
	if err == nil && resp.status != http.StatusOK {
		err = fmt.Errorf("%d %s", resp.status, body)
	} else if err == nil {
		err = json.Unmarshal(body, &in)
	}
	s := &sighting{began: began, ended: time.Now(), err: err, key: defaultHost + target}
	s.findOldestUsable(edge, &in)
	return s
}

func (s *sighting) findOldestUsable(edge string, in *api.Inspection) {
	var atShield bool
	for _, node := range in.Nodes {
		if node.Name != edge && node.Name != in.Owner && node.Name != in.Successor {
			continue
		}
		if node.Name != edge && node.Error == "" {
			s.answered = append(s.answered, node.Name)
		}
		for _, c := range node.Copies {
			usable := c.Kind == "copy" && c.Selected && !c.StaleAnswer && slices.Contains([]string{"fresh", "grace", "keep"}, c.State)
			born := s.ended.Add(-time.Duration(c.AgeSeconds * float64(time.Second)))
			atShield = atShield || usable && node.Name != edge
			if usable && (s.holder == "" || born.Before(s.born)) {
				s.holder, s.born = fmt.Sprintf("%s (%s; owner %s, successor %s)", node.Name, c.State, in.Owner, in.Successor), born
			}
		}
	}
	s.onlyAtEdge = !atShield
}

// explain says what a failed read had within reach.
func (h *history) explain(r read) finding {
	s := r.sighting
	switch {
	case slices.ContainsFunc(h.stops, func(p period) bool { return p.node == r.node && p.overlaps(s) }):
		return edgeStopped
	case r.changed:
		return pageChanged
	case s.err != nil:
		return unexplained
	case s.holder == "" || s.born.After(h.lastChance(s.began)):
		return noCopy
	case slices.ContainsFunc(h.mendings, func(p period) bool { return p.overlaps(s) }):
		return copyMayBeNew
	case s.onlyAtEdge && h.mayBeRetired(s):
		return edgeCopyInDoubt
	}
	return usableCopy
}

// mayBeRetired reports whether the cluster had to allow that the page was retired after the edge got its copy.
//
// If no shield answers, that is so once any shield has restarted. Otherwise it takes one shield
// that has been the key's owner or successor all along to rule it out. None can after a partition, since the
// page may have been retired on the far side. Nor can one that has restarted, or that only fills in for another.
func (h *history) mayBeRetired(s *sighting) bool {
	since := func(p period) bool { return p.from.Before(s.ended) && s.born.Before(p.until) }
	restarts := slices.DeleteFunc(slices.Clone(h.shieldRestarts), func(p period) bool { return !since(p) })
	if len(s.answered) == 0 {
		return len(restarts) > 0
	}
	if slices.ContainsFunc(h.reunions, since) || len(restarts) > rememberedRestarts {
		return true
	}
	owner, successor := ring.New(h.shields).Holders(s.key)
	return !slices.ContainsFunc(s.answered, func(shield string) bool {
		return (shield == owner || shield == successor) && !slices.ContainsFunc(restarts, func(p period) bool { return p.node == shield })
	})
}

// lastChance returns the time by which a copy must have been fetched, to be owed to a read that began at the
// given time. A later one may have followed an error that is still held, though not one from before the fault.
func (h *history) lastChance(began time.Time) time.Time {
	last := began.Add(-errorHold)
	for _, fault := range h.faults {
		if fault.After(last) && fault.Before(began) {
			last = fault
		}
	}
	return last
}

// judgeFailures counts the failed reads by what they had within reach, and fails if any is not excused.
func (h *history) judgeFailures(logf func(string, ...any)) error {
	counts, wrong := map[finding]int{}, 0
	for _, r := range h.failures() {
		found := h.explain(r)
		if counts[found]++; found == usableCopy || found == unexplained {
			if wrong++; wrong <= 10 {
				logf("at %d, %s failed %s with %s; %s: %s %v", r.began, r.node, r.target, r.failure, found, r.sighting.holder, r.sighting.err)
			}
		}
	}
	if len(counts) > 0 {
		logf("failed reads: %v", counts)
	}
	if wrong > 0 {
		return fmt.Errorf("%d failed reads are not shown to have had no usable copy", wrong)
	}
	return nil
}

func TestFailedReadsAreExplained(t *testing.T) {
	at := func(seconds float64) time.Time { return time.Unix(0, int64(seconds*1e9)) }
	// Each case changes this history, in which a read fails at 10 s, and the owner has a copy from 5 s.
	type change func(h *history, r *read, holder *api.NodeCopies, c *api.Copy)
	copyIs := func(f func(*api.Copy)) change {
		return func(_ *history, _ *read, _ *api.NodeCopies, c *api.Copy) { f(c) }
	}
	heldBy := func(node string) change {
		return func(_ *history, _ *read, holder *api.NodeCopies, _ *api.Copy) { holder.Name = node }
	}
	given := func(f func(*history, *read)) change {
		return func(h *history, r *read, _ *api.NodeCopies, _ *api.Copy) { f(h, r) }
	}
	atEdge := func(f func(*history)) change {
		return func(h *history, _ *read, holder *api.NodeCopies, _ *api.Copy) {
			holder.Name = "edge1"
			f(h)
		}
	}
	for name, c := range map[string]struct {
		change change
		want   finding
	}{
		"on the owner":           {heldBy("shield1"), usableCopy},
		"on the successor":       {heldBy("shield2"), usableCopy},
		"on the edge":            {heldBy("edge1"), usableCopy},
		"on another shield":      {heldBy("shield3"), noCopy},
		"on another edge":        {heldBy("edge2"), noCopy},
		"only a validator":       {copyIs(func(c *api.Copy) { c.State = "validator" }), noCopy},
		"another variant":        {copyIs(func(c *api.Copy) { c.Selected = false }), noCopy},
		"a held error":           {copyIs(func(c *api.Copy) { c.Kind = "error" }), noCopy},
		"an edge's stale answer": {copyIs(func(c *api.Copy) { c.StaleAnswer = true }), noCopy},
		"fetched after the read": {copyIs(func(c *api.Copy) { c.AgeSeconds = 0.5 }), noCopy},
		"fetched just before it": {copyIs(func(c *api.Copy) { c.AgeSeconds = 1.5 }), noCopy},
		"fetched just before the fault": {func(h *history, _ *read, _ *api.NodeCopies, c *api.Copy) {
			h.faults, c.AgeSeconds = []time.Time{at(9.8)}, 1.5
		}, usableCopy},
		"its edge is stopped":                         {given(func(h *history, _ *read) { h.stops = []period{{"edge1", at(9), at(12)}} }), edgeStopped},
		"its edge was stopped":                        {given(func(h *history, _ *read) { h.stops = []period{{"edge1", at(8), at(9)}} }), usableCopy},
		"another edge is stopped":                     {given(func(h *history, _ *read) { h.stops = []period{{"edge2", at(9), at(12)}} }), usableCopy},
		"a link heals meanwhile":                      {given(func(h *history, _ *read) { h.mendings = []period{{"", at(10.5), at(12)}} }), copyMayBeNew},
		"the edge gives no word":                      {given(func(_ *history, r *read) { r.sighting.err = http.ErrServerClosed }), unexplained},
		"on the edge, from before a partition healed": {atEdge(func(h *history) { h.reunions = []period{{"", at(6), at(7)}} }), edgeCopyInDoubt},
		"on the edge, from after a partition healed":  {atEdge(func(h *history) { h.reunions = []period{{"", at(3), at(4)}} }), usableCopy},
		"on the edge, and the owner has restarted":    {atEdge(func(h *history) { h.shieldRestarts = []period{{"shield1", at(6), at(7)}} }), usableCopy},
		"on the edge, and both shields have restarted": {atEdge(func(h *history) {
			h.shieldRestarts = []period{{"shield1", at(6), at(7)}, {"shield2", at(7), at(8)}}
		}), edgeCopyInDoubt},
		"on the owner, from before a partition healed": {given(func(h *history, _ *read) { h.reunions = []period{{"", at(6), at(7)}} }), usableCopy},
		"cut by a change": {given(func(_ *history, r *read) { r.changed = true }), pageChanged},
	} {
		h, r := &history{shields: []string{"shield1", "shield2"}}, read{node: "edge1", sighting: &sighting{began: at(10), ended: at(11)}}
		holder := api.NodeCopies{Name: "shield1", Copies: []api.Copy{{Kind: "copy", State: "keep", Selected: true, AgeSeconds: 6}}}
		c.change(h, &r, &holder, &holder.Copies[0])
		r.sighting.findOldestUsable("edge1", &api.Inspection{Owner: "shield1", Successor: "shield2", Nodes: []api.NodeCopies{holder, {Name: "shield2"}}})
		if found := h.explain(r); found != c.want {
			t.Errorf("%s: have %q, want %q", name, found, c.want)
		}
	}
}
