package origin

import (
	"context"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// OutOfMemory is a fetch that the shield had no room for. It says nothing about the origin.
var OutOfMemory = Kind(memory.ErrExhausted.Error())

type chargeKey struct{}

// HeadContext is a context under which requests charge a large response head, and wait for
// room to do so. The caller releases the charge when it is done with the head.
type HeadContext struct {
	context.Context
	Charge memory.HeadCharge
}

// Value implements context.Context.
func (c *HeadContext) Value(key any) any {
	if key == (chargeKey{}) {
		return &c.Charge
	}
	return c.Context.Value(key)
}

// headCharge returns the charge for the heads of a request. Without a HeadContext it has room for anything.
func headCharge(ctx context.Context) *memory.HeadCharge {
	if charge, ok := ctx.Value(chargeKey{}).(*memory.HeadCharge); ok {
		return charge
	}
	return new(memory.HeadCharge)
}

// readHead returns the next head, which may borrow the connection's buffer, once there is room to work on it.
func (x *exchange) readHead() (head []byte, err error) {
	if head = http1.BufferedHead(x.conn.in); head == nil {
		reserve := func() error { return headCharge(x.ctx).AwaitRead(x.ctx, maxHead) }
		if head, err = http1.ReadHead(x.conn.in, maxHead, checkStatusLine, reserve); err != nil {
			return nil, err
		}
	}
	if len(head) > memory.UsualHead {
		err = headCharge(x.ctx).AwaitWork(x.ctx, memory.WorkCost(object.Header(object.Borrow(head))))
	}
	return head, err
}

// chargeTrailer has a long trailer charged while it is read and parsed. Whoever then keeps it pays for that.
func (x *exchange) chargeTrailer() {
	charge := headCharge(x.ctx)
	x.body.Reserve = func() error { return charge.AwaitRead(x.ctx, 3*http1.MaxTrailer) }
	x.body.Release = charge.Release
}
