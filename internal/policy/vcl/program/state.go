package program

import "sync/atomic"

// State is what a module remembers during one task.
type State interface {
	Reset()  // forget everything, and keep the buffers
	Detach() // clone every string that may be borrowed
}

// Slot is the place of one kind of State in every task.
type Slot[S State] struct {
	index int
	fresh func() S
}

var slots atomic.Int32

// NewSlot reserves a place. Call it once for each kind of state, for a package-level variable.
func NewSlot[S State](fresh func() S) Slot[S] {
	return Slot[S]{int(slots.Add(1)) - 1, fresh}
}

// Of returns the task's state, which is made on first use and reused after Reset.
func (s Slot[S]) Of(t *Task) S {
	for len(t.states) <= s.index {
		t.states = append(t.states, nil)
	}
	if t.states[s.index] == nil {
		t.states[s.index] = s.fresh()
	}
	return t.states[s.index].(S)
}

// ResetStates makes every module forget the task, as a rollback does.
func (t *Task) ResetStates() {
	for _, s := range t.states {
		if s != nil {
			s.Reset()
		}
	}
}
