package fetchrpc

import (
	"sync"

	pb "github.com/coldframe-cache/coldframe/proto/coldframe/v1"
)

// The messages that every call sends are pooled. gRPC has encoded a message by the time that Send
// returns. Only its tracing and a stats handler would read one later, and the nodes use neither.

// requestFrame is the messages of a call's first frame.
type requestFrame struct {
	frame   pb.FetchRequest
	request pb.Request
}

// responseFrame is the messages of a frame with a response.
type responseFrame struct {
	frame    pb.FetchResponse
	response pb.Response
	head     pb.Head
	life     pb.Lifetime
	piece    pb.Piece
}

var (
	requestFrames  pool[requestFrame]
	responseFrames pool[responseFrame]
)

// pool has zero values of T.
type pool[T any] struct{ zeros sync.Pool }

func (p *pool[T]) get() *T {
	if v, ok := p.zeros.Get().(*T); ok {
		return v
	}
	return new(T)
}

func (p *pool[T]) put(v *T) {
	var zero T
	*v = zero
	p.zeros.Put(v)
}
