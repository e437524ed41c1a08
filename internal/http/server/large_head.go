package server

import (
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// largeHeadCost returns what the reply's head and trailer hold until the client has taken them, or 0 if
// they are of a size that the connection's own cost covers. They are held as the origin sent them,
// as the policy has edited them, and as they are written.
func largeHeadCost(r *object.Reply) (cost int64) {
	size := len(r.Reason) + len(r.Header) + len(r.Extra) + len(r.Trailer)
	if size > memory.LargeHead {
		cost = 3 * int64(size)
	}
	if r.Stream != nil && r.HiddenSize > memory.UsualHead {
		cost += int64(r.HiddenSize) // a whole reply pays for these only if its client is slow
	}
	return cost
}

// admitHead charges a reply with a large head, before that is copied. If there is no room,
// it drops the reply and returns the refusal to send instead.
func (c *conn) admitHead() *refusal {
	if cost := largeHeadCost(&c.reply); cost == 0 || c.grow(cost) {
		return nil
	}
	// The connection lingers after a refusal, and must not keep any of this alive meanwhile.
	c.reply, c.req.Workspace = object.Reply{}, nil
	return outOfMemory
}

// http2HeadCost is largeHeadCost for net/http, which also makes a map of the fields, and a copy of that.
func http2HeadCost(r *object.Reply, trailer object.Header) int64 {
	return largeHeadCost(r) + 2*(memory.FieldsCost(r.Header)+memory.FieldsCost(object.Header(object.Borrow(r.Extra)))+memory.FieldsCost(trailer))
}
