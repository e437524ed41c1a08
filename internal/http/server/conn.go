package server

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/http/rawconn"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/panics"
)

const (
	bufferSize = 4 << 10
	// maxKept is the largest buffer that a connection keeps between requests.
	maxKept = 16 << 10

	// headTimeout is for a whole head, from its first byte. stallTimeout is for
	// any progress at all in a body, either way.
	headTimeout  = 30 * time.Second
	stallTimeout = 60 * time.Second
	// minUpload is the least progress of a request's body, in that time of waiting for it.
	minUpload = 1 << 10
	// lingerTimeout is how long a client that is still sending gets to read its answer.
	lingerTimeout = 2 * time.Second
)

// conn is one client connection. One goroutine takes it from request to request.
type conn struct {
	server *Server
	socket rawconn.Conn
	ends   *object.Socket
	in     *bufio.Reader
	// port is nil on the plain listener. secure is set once TLS has begun, and session once HTTP/2 has.
	// Deadlines and closing are always the socket's.
	port   *tlsPort
	secure *tlsConn
	http2  atomic.Pointer[http2Conn]
	// ctx ends when the client is known to have gone.
	ctx    context.Context
	cancel context.CancelFunc
	// idle is set between requests, and inHead while a head comes in parts.
	// Whoever clears either owns the connection.
	idle, inHead atomic.Bool
	// since is the object.Instant at which that wait began, or up to a second earlier.
	since  atomic.Int64
	charge memory.Charge
	// incomplete is how much of the connection's charges counts as that of an incomplete request.
	incomplete atomic.Int64
	// overflow is set on a connection that there is no room for, and raised on one that has raisedUnsent.
	overflow, raised bool
	largeHits        uint8
	// deadlinesDue is when the socket's deadlines must be set again.
	deadlinesDue object.Instant

	req   object.Request
	reply object.Reply
	replyMode
	// refusal and answered are what has come of the request so far.
	refusal  *refusal
	answered bool
	account  account
	sprinter sprinter

	out     []byte
	vectors [2][]byte
	pending net.Buffers
	// queued is set if a sprint has made the reply pending, and left it to writeWhole.
	queued bool
	twins  *twinSender
	// sentAhead is how many bytes of the next head a hangUpWatch has sent.
	sentAhead int
}

// replyMode is how the present request wants its reply.
type replyMode struct {
	head, http10, expectsContinue bool
	// last closes the connection after the reply. unread says that the client may still be sending.
	last, unread bool
}

func newConn(s *Server, socket net.Conn, port *tlsPort) *conn {
	c := &conn{server: s, socket: rawconn.New(socket), port: port, charge: s.limits.Budget.Charge(memory.Connections)}
	c.account = account{server: s, tally: s.metrics.Replies.Tally()}
	c.in = bufio.NewReaderSize(c, bufferSize)
	c.ends = &object.Socket{Remote: addrPort(socket.RemoteAddr()), Local: addrPort(socket.LocalAddr())}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	return c
}

func addrPort(address net.Addr) netip.AddrPort {
	tcp, _ := address.(*net.TCPAddr)
	ap := tcp.AddrPort()
	return netip.AddrPortFrom(ap.Addr().Unmap(), ap.Port())
}

func (c *conn) serve() {
	defer c.close()
	defer panics.Recover(func() {
		c.abort()
		c.account.close(&c.reply)
	})
	if !c.open() {
		return
	}
	c.becomeIdle()
	// Many connections bring one request only, and gain nothing from a sprint.
	for next := awaiting; next != ended; next = c.sprint() {
		if next == awaiting {
			if !c.await() {
				return
			}
			c.begin()
		}
		if !c.finish() {
			return
		}
	}
}

// becomeIdle makes the connection idle.
func (c *conn) becomeIdle() {
	if c.deadlinesDue == 0 {
		c.setDeadlines(object.Now())
	}
	c.idle.Store(true)
}

// await waits for the first byte of a request.
func (c *conn) await() bool {
	// Old clients send an empty line after a body.
	for range 8 {
		first, err := c.in.Peek(1)
		if err != nil {
			return false
		}
		if first[0] != '\r' && first[0] != '\n' {
			break
		}
		_, _ = c.in.Discard(1) // it is buffered
	}
	return c.idle.CompareAndSwap(true, false)
}

// setDeadlines sets the deadlines. They have some slack, so that a busy connection need
// not set them for every request. If this fails, so does the next read or write.
func (c *conn) setDeadlines(now object.Instant) {
	idleTimeout := c.timeout(c.server.limits.IdleTimeout)
	slack := min(time.Second, idleTimeout/8)
	c.deadlinesDue = now.Add(slack)
	c.since.Store(int64(now))
	from := time.Now().Add(slack)
	_ = c.socket.SetReadDeadline(from.Add(idleTimeout))
	_ = c.socket.SetWriteDeadline(from.Add(promptTimeout))
}

// timeout returns how long this connection may wait, where another may wait for d.
func (c *conn) timeout(d time.Duration) time.Duration {
	if c.overflow {
		return min(d, overflowTimeout)
	}
	return d
}

// readWithin sets the read deadline, or lifts it for 0.
func (c *conn) readWithin(d time.Duration) {
	var deadline time.Time
	if d != 0 {
		deadline = time.Now().Add(d)
	}
	_ = c.socket.SetReadDeadline(deadline) // if this fails, so does the next read
}

// begin reads a request and looks it up. finish must follow.
func (c *conn) begin() {
	c.replyMode, c.answered = replyMode{}, false
	req := &c.req
	c.refusal = c.receive()
	req.Client, req.Socket, req.Arrived = c.ends.Client().Addr(), c.ends, object.Now()
	if c.account.open(req); c.refusal != nil {
		return
	}
	if req.Arrived >= c.deadlinesDue {
		c.setDeadlines(req.Arrived)
	}
	if c.answered = c.server.handler.Lookup(req, &c.reply); c.answered && c.reply.Stream == nil {
		c.refusal = c.admitHead()
		c.answered = c.refusal == nil
	}
}

// finish answers the request, and reports whether the connection is ready for another.
func (c *conn) finish() bool {
	good := c.answer()
	if c.account.close(&c.reply); !good || c.last {
		return false
	}
	c.tidy()
	c.becomeIdle()
	return true
}

// answer reports whether the connection is still good.
func (c *conn) answer() bool {
	switch {
	case c.refusal != nil:
		return c.refuse(c.refusal)
	case !c.answered || c.reply.Stream != nil:
		return c.fetch(c.answered)
	case c.overflow && c.reply.Body.Len() > maxPrompt:
		return c.refuse(tooManyConnections)
	}
	c.unread = c.req.Length != 0
	return c.writeWhole() == nil
}

// receive reads a head into c.req, by the lane that fits.
func (c *conn) receive() *refusal {
	head := http1.BufferedHead(c.in)
	if head == nil {
		// A client that speaks TLS, say, would otherwise wait for the timeout.
		if first, _ := c.in.Peek(1); http1.TokenLen(object.Borrow(first)) == 0 {
			return badRequestLine
		}
		var err error
		if head, err = c.readSlowHead(); err != nil {
			return headRefusal(head, err)
		}
	}
	c.endIncomplete()
	c.req = object.Request{PolicyData: object.PolicyData{Workspace: c.req.Workspace}}
	if parseFast(object.Borrow(head), &c.req, &c.replyMode) {
		c.server.metrics.FastLane.Inc()
		return nil
	}
	c.server.metrics.GeneralLane.Inc()
	if refusal := parseGeneral(string(head), &c.req, &c.replyMode); refusal != nil {
		nameRefused(string(head), &c.req)
		return refusal
	}
	if c.req.Host == "" {
		c.req.Host = c.ends.Server().String() // HTTP/1.0 may leave it out
	}
	return nil
}

// readSlowHead reads a head that is not in the buffer whole.
func (c *conn) readSlowHead() ([]byte, error) {
	c.deadlinesDue = 0
	c.readWithin(c.timeout(headTimeout))
	if !c.growIncomplete(&c.charge, headCopies*int64(c.in.Buffered())) {
		return nil, memory.ErrExhausted
	}
	c.since.Store(int64(object.Now()))
	c.inHead.Store(true)
	head, err := http1.ReadHead(c.in, maxHead, checkRequestLine)
	if !c.inHead.CompareAndSwap(true, false) {
		err = net.ErrClosed
	}
	if fields := memory.FieldsCost(object.Header(object.Borrow(head))); err == nil && fields > 0 && !c.grow(fields) {
		err = memory.ErrExhausted
	}
	return head, err
}

// refuse answers a request that cannot be read. Where the next one starts is then anyone's guess.
func (c *conn) refuse(r *refusal) bool {
	c.account.refuse(r)
	r.say(&c.reply)
	c.unread = true
	c.setDeadlines(object.Now())
	_ = c.writeWhole() // the connection ends either way
	return false
}

// tidy lets go of the last request and its copy. It keeps the buffers if they are modest and can be paid for.
func (c *conn) tidy() {
	c.reply.Reset()
	kept := c.idleCost()
	for _, buffer := range [...]*[]byte{&c.out, &c.reply.Extra, &c.req.Workspace} {
		if cap(*buffer) > maxKept {
			*buffer = nil
		}
		kept += int64(cap(*buffer))
	}
	c.req = object.Request{PolicyData: object.PolicyData{Workspace: c.req.Workspace}}
	switch more := kept - c.charge.Size(); {
	case more < 0:
		c.charge.Set(kept)
	case more > 0 && !c.charge.Grow(more):
		c.out, c.reply.Extra, c.req.Workspace = nil, nil, nil
	}
}

func (c *conn) close() {
	c.cancel()
	defer c.releaseRaisedLimit()
	if c.secure != nil {
		defer c.secure.socket.charge.Release()
		if c.http2.Load() == nil {
			c.secure.end()
		}
	}
	// Closing with input unread sends a reset, which can overtake the reply.
	if (c.unread || c.in.Buffered() > 0) && c.socket.CloseWrite() == nil {
		c.readWithin(lingerTimeout)
		_, _ = io.Copy(io.Discard, c.socket) // until the client closes, or the time is up
	}
	c.socket.Close()
}

// abort ends the connection with a reset, which no client takes for the end of a body.
func (c *conn) abort() {
	c.cancel()
	if tcp, ok := c.socket.Conn.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0) // it may be closed already
	}
	c.socket.Close()
}
