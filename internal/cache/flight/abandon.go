package flight

import (
	"fmt"

	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/panics"
)

// errPanic is an interruption, so that the readers of a body ask for the rest.
var errPanic = fmt.Errorf("%w: %w", object.ErrInterrupted, panics.Err)

// abandon ends a flight that has panicked at any step. It asks nothing more of the
// upstream, and leaves the store as it is: the origin has said nothing that we know of.
func (f *flight) abandon() {
	f.cancel() // which ends the upstream's stream, if there is one
	if isClosed(f.headed) {
		f.land()
	} else {
		f.publish(panics.Response(), false)
	}
	f.body.Finish("", errPanic)
	if !isClosed(f.settled) {
		f.cut = errPanic
		close(f.settled)
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
