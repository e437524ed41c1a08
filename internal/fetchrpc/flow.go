package fetchrpc

import (
	"cmp"
	"io"
	"sync"
	"time"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// These two are part of the protocol.
const (
	// frameCost is what a frame takes of its sender's credit, beyond its piece's data.
	frameCost = 256
	// leanWindow is the credit that each end starts with.
	leanWindow = 4 << 10
)

const (
	// firstWindow lets most bodies cross without a round trip. A window doubles while
	// it is used up within growthTime, to maxWindow, which is well within gRPC's own.
	firstWindow = 128 << 10
	maxWindow   = 640 << 10
	growthTime  = 250 * time.Millisecond
)

// frame is a message of either direction.
type frame interface {
	GetPiece() *pb.Piece
	GetCredit() uint64
}

func cost(f frame) int64 { return frameCost + int64(len(f.GetPiece().GetData())) }

// frameStream is one end of a call, below its flow control.
type frameStream[F frame] interface {
	readFrame() (F, error)
	// sendCredit reports no failure, since a later readFrame then fails too.
	sendCredit(credit uint64)
}

// flow is one end's flow control. gRPC's own has one window for every stream, which
// a stalled reader leaves full. Here the receiver grants each stream what the budget
// can spare, and a sender with any credit left may send one more frame.
//
// Credit and pieces come in the same stream, and neither direction may hold up the
// other. So whoever waits for either receives for both.
type flow[F frame] struct {
	stream frameStream[F]
	budget *memory.Budget

	mu        sync.Mutex
	changed   sync.Cond
	receiving bool
	// inbox is bounded by the credit that was granted. err follows it.
	inbox []F
	err   error
	// firstInbox is where the inbox starts, and most exchanges need no more.
	firstInbox [1]F
	// credit is this end's. granted is the other's, and what it has sent that is not yet read.
	credit, granted int64
	grantedAt       object.Instant
	// window is charged for what the other end may be granted beyond leanWindow.
	window memory.Charge
	closed bool
}

// init prepares a zero flow. credit is what the other end has granted with its first frame.
func (f *flow[F]) init(budget *memory.Budget, stream frameStream[F], credit uint64) {
	f.stream, f.budget, f.window = stream, budget, budget.Charge(memory.Windows)
	f.credit, f.granted, f.grantedAt = leanWindow+int64(credit), leanWindow, object.Now()
	f.changed.L, f.inbox = &f.mu, f.firstInbox[:0]
}

// await receives until ready holds. f.mu is held.
func (f *flow[F]) await(ready func() bool) error {
	for !ready() {
		switch {
		case f.err != nil:
			return f.err
		case f.receiving:
			f.changed.Wait()
		default:
			switch frame, err := f.receiveUnlocked(); {
			case err != nil:
				f.err = err
			case frame.GetCredit() > 0:
				f.credit += int64(frame.GetCredit())
			default:
				f.inbox = append(f.inbox, frame)
			}
		}
	}
	return nil
}

func (f *flow[F]) receiveUnlocked() (F, error) {
	f.receiving = true
	f.mu.Unlock()
	defer func() {
		f.mu.Lock()
		f.receiving = false
		f.changed.Broadcast()
	}()
	return f.stream.readFrame()
}

// ready waits until a frame may be sent.
func (f *flow[F]) ready() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.await(func() bool { return f.credit > 0 })
}

// spend waits until the frame may be sent, and pays for it.
func (f *flow[F]) spend(sent frame) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	err := f.await(func() bool { return f.credit > 0 })
	f.credit -= cost(sent)
	return err
}

// stalled reports whether this end has no credit, and will notice when some comes.
func (f *flow[F]) stalled() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.credit <= 0 && f.receiving
}

// next returns the next frame that is more than credit. It is for one goroutine at a
// time. Only this grants, so a reader that has stopped is sent no more than its window.
func (f *flow[F]) next() (next F, err error) {
	if credit := f.replenish(); credit > 0 {
		f.stream.sendCredit(credit)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.await(func() bool { return len(f.inbox) > 0 }); err != nil {
		return next, err
	}
	next, f.inbox[0] = f.inbox[0], next
	f.inbox, f.granted = f.inbox[1:], f.granted-cost(next)
	return next, nil
}

// replenish returns the credit to grant, once half of the window is used.
func (f *flow[F]) replenish() uint64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	size := f.window.Size()
	if f.granted > (leanWindow+size)/2 || f.err != nil {
		return 0
	}
	if object.Now().Sub(f.grantedAt) < growthTime {
		return f.resize(min(max(2*size, firstWindow), maxWindow))
	}
	return f.resize(size / 2)
}

// widen returns the credit to send with a request.
func (f *flow[F]) widen() uint64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.resize(firstWindow)
}

// resize brings the window as near to the size as the budget allows, and returns
// the credit that fills it. f.mu is held.
func (f *flow[F]) resize(size int64) uint64 {
	if f.closed {
		return 0
	}
	present := f.window.Size()
	size = max(min(size, (present+f.budget.Available(memory.Windows))/memory.WindowShare), f.granted-leanWindow, 0)
	if size <= present {
		f.window.Set(size)
	} else {
		f.window.Grow(size - present) // or it stays as it is
	}
	credit := leanWindow + f.window.Size() - f.granted
	f.granted, f.grantedAt = f.granted+credit, object.Now()
	return uint64(credit)
}

// seal sees to it that nothing more is received, and reports false if that is too late.
func (f *flow[F]) seal() bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.receiving {
		f.err = cmp.Or(f.err, io.EOF)
	}
	return !f.receiving
}

// close gives the window back.
func (f *flow[F]) close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.closed = true
	f.window.Release()
}
