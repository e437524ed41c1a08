package e2e

import "testing"

func TestViolations(t *testing.T) {
	// Each case changes this history, in which edge1 gives version 1 after version 2 was confirmed.
	type change func(h *history, r *read, i *invalidation)
	away := func(node string, left, until moment) change {
		return func(h *history, _ *read, i *invalidation) {
			h.absences, i.confirmed = []absence{{node, left, until}}, nil
		}
	}
	for _, c := range []struct {
		name   string
		change change
		want   int
	}{
		{"an old version", func(*history, *read, *invalidation) {}, 1},
		{"the version that was confirmed", func(_ *history, r *read, _ *invalidation) { r.version = 2 }, 0},
		{"a newer version", func(_ *history, r *read, _ *invalidation) { r.version = 3 }, 0},
		{"another page", func(_ *history, r *read, _ *invalidation) { r.page = 8 }, 0},
		{"a read that began before the answer", func(_ *history, r *read, _ *invalidation) { r.began = 15 }, 0},
		{"a failed read", func(_ *history, r *read, _ *invalidation) { r.failure = "503" }, 0},
		{"tagged after a hard one", func(_ *history, r *read, _ *invalidation) { r.stale = true }, 1},
		{"tagged after a soft one", func(_ *history, r *read, i *invalidation) { r.stale, i.soft = true, true }, 0},
		{"untagged after a soft one", func(_ *history, _ *read, i *invalidation) { i.soft = true }, 1},
		{"tagged after a hard one and a soft one", func(h *history, r *read, i *invalidation) {
			h.invalidations = append(h.invalidations, *i)
			r.stale, i.soft = true, true
		}, 1},
		{"a 200 that leaves the node out", func(_ *history, _ *read, i *invalidation) { i.confirmed = nil }, 1},
		{"a 202 that the node confirmed", func(_ *history, _ *read, i *invalidation) { i.status = 202 }, 1},
		{"a 202 that it did not", func(_ *history, _ *read, i *invalidation) { i.status, i.confirmed = 202, nil }, 0},
		{"a 202 and a restart", func(h *history, _ *read, i *invalidation) { i.status, h.restarts = 202, []restart{{"edge1", 25}} }, 0},
		{"a 200 and a restart", func(h *history, _ *read, _ *invalidation) { h.restarts = []restart{{"edge1", 25}} }, 1},
		{"a 503", func(_ *history, _ *read, i *invalidation) { i.status = 503 }, 0},
		{"no answer", func(_ *history, _ *read, i *invalidation) { i.status = 0 }, 0},
		{"the node is cut off", away("edge1", 5, 40), 0},
		{"the node is back", away("edge1", 5, 25), 1},
		{"the node was cut off only afterwards", away("edge1", 25, 40), 1},
		{"the one that was asked is cut off", away("shield1", 5, 40), 0},
		{"another is cut off", away("edge2", 5, 40), 1},
	} {
		h, r := new(history), read{node: "edge1", page: 7, began: 30, version: 1}
		i := invalidation{node: "shield1", versions: map[int]int64{7: 2}, began: 10, ended: 20, status: 200, confirmed: []string{"edge1"}}
		c.change(h, &r, &i)
		h.reads, h.invalidations = append(h.reads, r), append(h.invalidations, i)
		if found := h.violations(); len(found) != c.want {
			t.Errorf("%s: have %v, want %d violations", c.name, found, c.want)
		}
	}
}
