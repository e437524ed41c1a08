package server

import (
	"io"
	"time"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// wasShed reports whether the reply refuses a request that found no place to wait, here or on a shield.
// Its connection is then closed: a crowd's idle connections would take the memory that its requests were denied.
func wasShed(cost *memory.RequestCost, reply *object.Reply) bool {
	return reply.Status >= 500 && (cost.Shed() || reply.Shed)
}

// discardBuffered ends the reading of a shed request's body, and drops that if all of it is in the
// buffer. The connection can then close at once, where it would otherwise wait for the client to.
func (in *input) discardBuffered(length int64) {
	if whole, _ := in.bodyState(); whole {
		return
	}
	if in.stop(); int64(in.conn.in.Buffered()) == length {
		_, _ = in.conn.in.Discard(int(length)) // it is buffered
		in.bodyErr = io.EOF
	} else {
		in.bodyErr = nil // a read that stop has interrupted is no fault of the client's
	}
}

// goAwayTime is how long net/http gets to write the last frames of a connection whose only stream was shed.
const goAwayTime = 100 * time.Millisecond

// endSoon ends a session that has been told to go away, unless another stream has begun just before. By
// itself net/http would keep it for another second, and a crowd brings hundreds of connections in that time.
func (s *http2Conn) endSoon() {
	time.AfterFunc(goAwayTime, func() {
		if s.conn.idle.CompareAndSwap(true, false) {
			s.Close()
		}
	})
}

// connectionCost is what the connection takes, with its TLS buffers.
func (c *conn) connectionCost() int64 {
	if c.secure != nil {
		return c.charge.Size() + c.secure.socket.charge.Size()
	}
	return c.charge.Size()
}
