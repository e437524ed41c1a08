package api

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/coldframe-cache/coldframe/internal/admin"
	"github.com/coldframe-cache/coldframe/internal/http/origin"
)

// OriginRequest is the body of POST /v1/origin.
type OriginRequest struct {
	Health origin.Health `json:"health"`
	// Name is as status shows it. Without one, every origin is meant.
	Name string `json:"name,omitempty"`
}

// OriginReply is the answer: a 200, or a 202 if some members are Unconfirmed. Gossip brings it to those.
type OriginReply struct {
	Origins     []Origin `json:"origins"`
	Confirmed   []string `json:"confirmed"`
	Unconfirmed []string `json:"unconfirmed"`
}

// overridden is a node's overrides, and the health of its origins under them.
type overridden struct {
	Overrides []origin.Override `json:"overrides"`
	Origins   map[string]bool   `json:"origins"`
}

func (c *Console) serveOrigin(w http.ResponseWriter, r *http.Request) {
	var q OriginRequest
	in := json.NewDecoder(http.MaxBytesReader(w, r.Body, 4<<10))
	in.DisallowUnknownFields() // a misspelt "name" must not mean every origin
	if err := in.Decode(&q); err != nil || !q.Health.Valid() {
		admin.Fail(w, http.StatusBadRequest, errors.New(`want a JSON object with "health": sick, healthy or auto, and perhaps the "name" of an origin`))
		return
	}
	// The first round finds the names, and any override that this one must outrank.
	ctx := context.WithoutCancel(r.Context())
	name, err := c.resolve(cmp.Or(q.Name, origin.Every), c.spreadOverrides(ctx).Origins)
	if err != nil {
		admin.Fail(w, http.StatusBadRequest, err)
		return
	}
	c.node.Cluster.Overrides().Set(name, q.Health)
	result, status := c.spreadOverrides(ctx), http.StatusOK
	if len(result.Unconfirmed) > 0 {
		status = http.StatusAccepted
	}
	c.node.Log.Info("overrode origin health", "origin", name, "health", q.Health, "by", r.RemoteAddr,
		"confirmed", strings.Join(result.Confirmed, ","), "unconfirmed", strings.Join(result.Unconfirmed, ","))
	admin.Reply(w, status, result)
}

// resolve returns the name of the origin that an operator means. A URL may come as --origin takes it.
func (c *Console) resolve(given string, origins []Origin) (string, error) {
	names := []string{origin.Every}
	for _, o := range origins {
		names = append(names, o.Name)
	}
	for _, o := range c.overrides() {
		names = append(names, o.Name) // the origin may have gone since
	}
	trimmed := strings.TrimSuffix(given, "/")
	for _, name := range [...]string{given, trimmed, "http://" + trimmed, "https://" + trimmed} {
		if slices.Contains(names, name) {
			return name, nil
		}
	}
	if len(origins) == 0 {
		return "", fmt.Errorf("no shield has named an origin, so %q is not known", given)
	}
	return "", fmt.Errorf("no origin is called %q; there are: %s", given, strings.Join(names[1:1+len(origins)], ", "))
}

// spreadOverrides trades overrides with every live member.
func (c *Console) spreadOverrides(ctx context.Context) OriginReply {
	result := OriginReply{Confirmed: []string{}, Unconfirmed: []string{}}
	health := map[string]map[string]bool{}
	for _, m := range askAll[overridden](ctx, c, topicOverrides, c.node.Cluster.Overrides().List()) {
		if m.answer != nil {
			c.node.Cluster.Overrides().Merge(m.answer.Overrides)
			result.Confirmed, health[m.Name] = append(result.Confirmed, m.Name), m.answer.Origins
		} else if m.failure != "" {
			result.Unconfirmed = append(result.Unconfirmed, m.Name)
		}
	}
	result.Origins = c.origins(health)
	return result
}

func (c *Console) exchangeOverrides(theirs []origin.Override) overridden {
	c.node.Cluster.Overrides().Merge(theirs)
	return overridden{c.node.Cluster.Overrides().List(), c.node.Cluster.OriginHealth()}
}
