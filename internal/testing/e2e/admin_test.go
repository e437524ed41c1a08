package e2e

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
)

var adminClient = &http.Client{Timeout: patience, Transport: &http.Transport{DisableKeepAlives: true, DisableCompression: true}}

// admin returns the body of a 200 from the node's admin address.
func (w *world) admin(node, path string) ([]byte, error) {
	req, err := http.NewRequest(http.MethodGet, "http://"+w.address(node+".admin")+path, nil)
	if err != nil {
		return nil, err
	}
	// Only the API gets a token, so that probes and metrics are shown to need none.
	if w.adminToken != "" && strings.HasPrefix(path, "/v1/") {
		req.Header.Set("Authorization", "Bearer "+w.adminToken)
	}
	resp, err := adminClient.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s of %s: %s", path, node, resp.Status)
	}
	return io.ReadAll(resp.Body)
}

// members returns the state of each member that the node knows.
func (w *world) members(node string) (map[string]string, error) {
	body, err := w.admin(node, "/v1/cluster")
	if err != nil {
		return nil, err
	}
	var cluster struct {
		Members []struct{ Name, State string }
	}
	if err := json.Unmarshal(body, &cluster); err != nil {
		return nil, err
	}
	states := map[string]string{}
	for _, m := range cluster.Members {
		states[m.Name] = m.State
	}
	return states, nil
}

func (w *world) cmdMember(args []string) error {
	w.need(len(args) == 3, "member NODE MEMBER STATE[,STATE...]")
	states, err := w.members(args[0])
	w.ts.Check(err)
	if state := cmp.Or(states[args[1]], "absent"); !slices.Contains(strings.Split(args[2], ","), state) {
		return fmt.Errorf("%s sees %s as %s", args[0], args[1], state)
	}
	return nil
}

// metric sums, over the nodes, the series that have the selector's name and labels.
func (w *world) metric(nodes []string, selector string) (sum float64) {
	name, labels, _ := strings.Cut(strings.TrimSuffix(selector, "}"), "{")
	found := false
	for _, node := range nodes {
		body, err := w.admin(node, "/metrics")
		w.ts.Check(err)
		for line := range strings.Lines(string(body)) {
			rest, ok := strings.CutPrefix(line, "coldframe_"+name)
			if !ok || rest[0] != '{' && rest[0] != ' ' || !hasLabels(rest, labels) {
				continue
			}
			value, err := strconv.ParseFloat(strings.TrimSpace(rest[strings.LastIndexByte(rest, ' '):]), 64)
			w.ts.Check(err)
			sum, found = sum+value, true
		}
	}
	if !found {
		w.ts.Fatalf("no series matches coldframe_%s", selector)
	}
	return sum
}

func hasLabels(series, labels string) bool {
	for label := range strings.SplitSeq(labels, ",") {
		if name, value, ok := strings.Cut(label, "="); ok && !strings.Contains(series, name+"="+strconv.Quote(value)) {
			return false
		}
	}
	return true
}

func (w *world) cmdMetric(args []string) error {
	w.need(len(args) == 3, "metric NODE[,NODE...] NAME[{LABEL=VALUE,...}] BOUND")
	return w.compare(args[1], w.metric(strings.Split(args[0], ","), w.withAddresses(args[1])), args[2])
}
