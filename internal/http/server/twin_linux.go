package server

import (
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// twinPatience is how long a client may read nothing before it goes the way of any slow one.
const twinPatience = time.Second

// twinSender sends a head from memory and a body from its twin. A connection
// makes one when it first needs it, so that later hits allocate nothing.
type twinSender struct {
	onSocket func(fd uintptr) bool
	onTwin   func(fd uintptr)
	socket   uintptr
	// full is set if the socket has taken all that it can.
	full bool

	twin syscall.RawConn
	head []byte
	// offset has the size of the kernel's off_t.
	offset, end int
}

// findTwin readies c.twins for the pending head and body, if the body has a twin. sendTwin or a whole offerTwin must follow.
func (c *http1Conn) findTwin() {
	if !c.x.reply.Body.InStorage() || c.secure != nil || c.socket.Raw == nil {
		return
	}
	head, body := c.pending[0], c.pending[1]
	twin, offset := c.x.reply.Body.File(object.Now())
	if twin == nil {
		return
	}
	if c.twins == nil {
		c.twins = new(twinSender)
		c.twins.onSocket, c.twins.onTwin = c.twins.send, c.twins.sendBody
	}
	s := c.twins
	s.twin, s.head, s.offset, s.end = twin, head, int(offset), int(offset)+len(body)
}

// offerTwin sends what the socket takes at once, and reports whether the body has a twin.
func (c *http1Conn) offerTwin(socket uintptr) bool {
	s := c.twins
	if s == nil || s.twin == nil {
		return false
	}
	if s.send(socket) {
		c.endTwin()
	}
	return true
}

// sendTwin sends what it can without copying the body. Whatever stops it, the
// rest stays pending, and the ordinary write either sends that or meets the same error.
func (c *http1Conn) sendTwin() {
	if s := c.twins; s != nil && s.twin != nil {
		c.runTwin()
		c.endTwin()
	}
}

// endTwin takes what has been sent off c.pending.
func (c *http1Conn) endTwin() {
	s, before := c.twins, size(c.pending)
	body := c.pending[1]
	if c.pending[0], c.pending[1] = s.head, body[len(body)-(s.end-s.offset):]; s.offset == s.end {
		c.pending = nil
	}
	c.written += before - size(c.pending)
	s.twin, s.head = nil, nil
}

// runTwin sends for as long as the client keeps reading. That needs no loan: the body is
// on the books while its twin is open, and each promptTimeout shows whether it still is.
func (c *http1Conn) runTwin() {
	s := c.twins
	for waited, charged := time.Duration(0), false; waited < twinPatience; waited += promptTimeout {
		before := s.offset
		if err := c.socket.Raw.Write(s.onSocket); err == nil || !http1.IsTimeout(err) {
			return
		}
		if charged = charged || c.grow(int64(cap(c.out))); !charged {
			return
		}
		if s.offset > before {
			waited = 0
		}
		c.allowWriteFor(promptTimeout)
	}
}

// send reports false if it is to be called again once the socket has room.
func (s *twinSender) send(socket uintptr) (done bool) {
	s.socket = socket
	for len(s.head) > 0 {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, socket, uintptr(unsafe.Pointer(&s.head[0])), uintptr(len(s.head)), unix.MSG_MORE|unix.MSG_NOSIGNAL, 0, 0)
		if errno != 0 {
			return errno != unix.EAGAIN
		}
		s.head = s.head[n:]
	}
	return s.twin.Control(s.onTwin) != nil || !s.full
}

// sendBody does not tell the scheduler of its calls. They never wait, but last
// long enough for it to hand the processor to another thread, which costs more than they do.
func (s *twinSender) sendBody(twin uintptr) {
	for s.full = false; s.offset < s.end; {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDFILE, s.socket, twin, uintptr(unsafe.Pointer(&s.offset)), uintptr(s.end-s.offset), 0, 0)
		if errno != 0 || n == 0 {
			s.full = errno == unix.EAGAIN
			return
		}
	}
}
