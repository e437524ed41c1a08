package object

import (
	"slices"
	"strings"
	"sync"
)

const (
	maxNotes = 32
	// maxNote is the length past which a note is shown as cut. One byte more is kept, to tell that it was.
	maxNote = 256
)

// RequestIDField carries a request's ID to the origin.
const RequestIDField = "X-Request-Id"

// Notes is what a policy has to say about one request, for those who follow requests.
// A page's fragments share them. Nil Notes take nothing.
type Notes struct {
	mu    sync.Mutex
	lines []string
}

// Add keeps a copy of the line, if there is room.
func (n *Notes) Add(line string) {
	if n == nil {
		return
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case len(n.lines) < maxNotes:
		n.lines = append(n.lines, strings.Clone(line[:min(len(line), maxNote+1)]))
	case len(n.lines) == maxNotes:
		n.lines = append(n.lines, "(further notes are left out)")
	}
}

// Lines returns the notes so far.
func (n *Notes) Lines() []string {
	if n == nil {
		return nil
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.lines)
}
