package server

import (
	"bytes"
	"errors"
	"syscall"
)

// A net.Conn learns that its socket is empty by a read that fails, which is one system call in three of
// a hit. It must: each Read forgets what the poller has seen so far. The read loop stays inside one
// syscall.RawConn.Read for as long as hits come, so nothing is forgotten, and the kernel says with
// each read whether more is waiting. docs/performance.md has what that gains.

// nextStep is what the read loop leaves for http1Conn.serve to do.
type nextStep uint8

const (
	awaitRequest nextStep = iota
	// finishRequest follows a lookup whose reply cannot be sent at once.
	finishRequest
	closeConnection
)

type readLoop struct {
	// onReadable is serveBuffered, bound once so that it is not allocated each time.
	onReadable func(fd uintptr) bool
	supported  bool
	next       nextStep
}

// direct is a connection's socket, as the read loop reaches it.
type direct struct {
	fd uintptr
	// on is set during the read loop.
	on bool
	// empty is set if the last read has left nothing to read, not even the client's FIN.
	empty bool
}

// runReadLoop answers requests until one needs more than a hit that can be sent at once.
func (c *http1Conn) runReadLoop() nextStep {
	loop := &c.loop
	if loop.onReadable == nil {
		loop.supported, loop.onReadable = openDirect(c.socket.Raw), c.serveBuffered
	}
	if loop.next = awaitRequest; loop.supported {
		c.direct.on = true
		defer func() { c.direct.on = false }()
		_ = c.socket.Raw.Read(loop.onReadable) // the next ordinary read meets the same error
	}
	return loop.next
}

// serveBuffered answers what has arrived, and reports false to wait for more. It runs with
// the socket's read lock, so nothing in it may close the socket, or wait for a read.
func (c *http1Conn) serveBuffered(fd uintptr) (leave bool) {
	c.direct.fd, c.direct.empty = fd, false
	for {
		if _, err := c.in.Peek(1); err != nil {
			return !errors.Is(err, syscall.EAGAIN)
		}
		if in, _ := c.in.Peek(c.in.Buffered()); in[0] < 'A' || !bytes.HasSuffix(in, []byte("\r\n\r\n")) {
			return true // the head may not be whole
		}
		if c.loop.next = closeConnection; !c.idle.CompareAndSwap(true, false) {
			return true
		}
		if c.begin(); !c.isPlainHit() || c.x.reply.Body.Len() > maxPrompt && !c.tryLargeReply(fd) {
			c.loop.next = finishRequest
			return true
		}
		if !c.finish() {
			return true
		}
		c.loop.next = awaitRequest
	}
}

// isPlainHit reports whether the reply is made, and nothing can cause it to be refused.
func (c *http1Conn) isPlainHit() bool {
	return c.x.refusal == nil && !c.x.mustWait() && !c.unread && !c.overflow && largeHeadCost(&c.x.reply) == 0
}

// tryLargeReply starts on a large reply, and reports whether the socket has taken all of it without a wait. writeWhole must follow.
func (c *http1Conn) tryLargeReply(fd uintptr) bool {
	c.countLargeHit()
	c.queueWhole()
	if !c.trySendfile(fd) && c.secure == nil {
		c.tryWritePending()
	}
	return c.pending == nil
}
