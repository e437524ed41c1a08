package builtin

import (
	"slices"

	"github.com/coldframe-cache/coldframe/internal/object"
)

// Edits are changes to a header.
type Edits struct {
	// Remove names the fields to take out, in any spelling. Those of Set are among them.
	Remove []string
	Set    object.Header
}

// With returns the edits with one field set, or removed if the line is empty, whatever they did to it before.
func (e Edits) With(name string, line object.Header) Edits {
	if !object.IsAny(name, e.Remove...) {
		e.Remove = append(slices.Clip(e.Remove), name)
	}
	e.Set = e.Set.Without(name) + line
	return e
}

// withoutLifetimes returns the edits less those that could make a cache in front keep what it otherwise would not.
func (e Edits) withoutLifetimes() Edits {
	var left Edits
	for _, name := range e.Remove {
		line, _ := e.Set.Split(func(other string) bool { return object.Is(other, name) })
		if !object.IsAny(name, "Cache-Control", "CDN-Cache-Control", "Surrogate-Control", "Expires") || line.Lists(name, "no-store") {
			left = left.With(name, line)
		}
	}
	return left
}

// apply returns the edited header, which it appends to the request's workspace.
func (e *Edits) apply(req *object.Request, h object.Header) object.Header {
	start := len(req.Workspace)
	req.Workspace = append(e.appendKept(req.Workspace, h), e.Set...)
	return object.Header(object.Borrow(req.Workspace[start:]))
}

// appendKept appends the fields that are not removed. w may be the start of h's own bytes.
func (e *Edits) appendKept(w []byte, h object.Header) []byte {
	for h != "" {
		name, _, line, rest := h.Next()
		if h = rest; !alikeAny(name, e.Remove) {
			w = append(w, line...)
		}
	}
	return w
}

func alikeAny(name string, names []string) bool {
	return slices.ContainsFunc(names, func(other string) bool { return object.Alike(name, other) })
}
