package fetchrpc

import (
	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// What a call holds while it is stalled, beyond its window.
const (
	// streamCost is the goroutines' stacks and gRPC's state.
	streamCost = 16 << 10
	// inbound is the piece that an end may be sent however little the budget has.
	inbound = leanWindow + http1.PieceSize
	// outbound is a goroutine with a lean buffer.
	outbound = 8<<10 + http1.LeanPieceSize
)

func headSize(req *object.Request) int64 {
	return int64(len(req.Target) + len(req.Key) + len(req.Header))
}

// largeSize returns the size of a request's head if that is more than usual, and otherwise 0.
func largeSize(req *object.Request) int64 {
	if size := headSize(req); size > memory.UsualHead {
		return size
	}
	return 0
}

// CallCost is what the edge holds for a call.
func CallCost(req *object.Request) int64 {
	n := streamCost + inbound + 2*largeSize(req) // the message, in a buffer that may be twice as large
	if req.Length != 0 || req.Upgrade != "" {
		n += outbound
	}
	return n
}

func shieldCost(req *object.Request) int64 {
	// The head is kept as a message and as a request.
	n := streamCost + outbound + 2*headSize(req)
	if req.Length != 0 || req.Upgrade != "" {
		n += inbound
	}
	if len(req.Target) > memory.UsualHead {
		n += 4 * int64(len(req.Target)) // VCL puts it in the response's hidden fields, which go back to the edge
	}
	if req.Length < 0 {
		n += 2 * http1.MaxTrailer // a trailer needs no credit, and is copied for the origin
	}
	return n
}

// mostlyIdle reports whether the response is likely to be a tunnel or an event stream.
// Those start with a lean window: a crowd of them would otherwise take all the room.
func mostlyIdle(req *object.Request) bool {
	return req.Upgrade != "" || req.Pass && req.Header.Lists("Accept", "text/event-stream")
}
