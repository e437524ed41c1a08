package e2e

import (
	"encoding/json"
	"flag"
	"fmt"
	"net/url"
	"slices"
	"strings"
)

// storedCopy is what /v1/inspect says of a copy, a hit-for-miss or a held error.
type storedCopy struct {
	Kind, State string
	node        string
}

// statesWithin has, for each span of a lifetime, the states of a copy that has not yet passed it.
var statesWithin = map[string][]string{
	"ttl":   {"fresh"},
	"grace": {"fresh", "grace"},
	"keep":  {"fresh", "grace", "keep"},
}

// cmdExpired asks /v1/inspect, which fetches nothing and counts as no use of a copy.
func (w *world) cmdExpired(args []string) error {
	var span string
	var onlyErrors bool
	args = w.options(args, func(f *flag.FlagSet) {
		f.StringVar(&span, "past", "ttl", "")
		f.BoolVar(&onlyErrors, "errors", false, "")
	})
	w.need(len(args) > 0 && statesWithin[span] != nil, "expired [-past ttl|grace|keep] [-errors] TARGET...")
	for _, target := range w.expandTargets(args) {
		copies, err := w.inspect(target)
		if err != nil {
			return err
		}
		// Otherwise a mistyped target, or a copy that is about to be stored, would pass for an expired one.
		if len(copies) == 0 && !onlyErrors {
			return fmt.Errorf("no node has a copy of %s", target)
		}
		for _, c := range copies {
			// An error is listed only while it is held.
			if c.Kind == "error" || !onlyErrors && slices.Contains(statesWithin[span], c.State) {
				return fmt.Errorf("%s has %s as %s, %s", c.node, target, c.Kind, c.State)
			}
		}
	}
	return nil
}

// expandTargets replaces each pattern that ends in * by the matching targets that an origin has been asked for.
// The latest comes first: it is the last to expire, so a check that is going to fail does so at once.
func (w *world) expandTargets(patterns []string) (targets []string) {
	for _, pattern := range patterns {
		if !strings.HasSuffix(pattern, "*") {
			targets = append(targets, pattern)
			continue
		}
		fetches := w.journal.find(new(rule), pattern)
		w.need(len(fetches) > 0, "expired TARGET*, after an origin has been asked for such a target")
		for _, f := range slices.Backward(fetches) {
			if !slices.Contains(targets, f.word(1)) {
				targets = append(targets, f.word(1))
			}
		}
	}
	return targets
}

// inspect returns what the running nodes have stored for the target. It asks the first by name, which asks its cluster.
func (w *world) inspect(target string) (copies []storedCopy, err error) {
	running := w.nodes()
	w.need(len(running) > 0, "expired TARGET..., while a node is running")
	body, err := w.admin(running[0], "/v1/inspect?url="+url.QueryEscape("http://"+defaultHost+target))
	if err != nil {
		return nil, err
	}
	var inspection struct {
		Nodes []struct {
			Name, Error string
			Copies      []storedCopy
		}
	}
	if err := json.Unmarshal(body, &inspection); err != nil {
		return nil, err
	}
	for _, node := range inspection.Nodes {
		if node.Error != "" && slices.Contains(running, node.Name) {
			return nil, fmt.Errorf("%s has not said what it has: %s", node.Name, node.Error)
		}
		for _, c := range node.Copies {
			c.node = node.Name
			copies = append(copies, c)
		}
	}
	return copies, nil
}
