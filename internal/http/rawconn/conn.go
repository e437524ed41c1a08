// Package rawconn reads and writes sockets without telling the Go scheduler.
//
// A socket never blocks, yet net reports each call on one as if it might. In a process
// that has just been idle, that wakes the runtime's monitor thread, which then polls
// every 20 µs and moves work between threads. A tier is idle between any two hops of a
// miss; docs/performance.md has what avoiding that gains. Waiting is still left to the runtime's poller.
package rawconn

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"syscall"
	"time"
)

// Conn behaves as the connection that it wraps, deadlines and errors included.
type Conn struct {
	net.Conn
	// Raw is nil unless that is a socket.
	Raw syscall.RawConn
}

// New wraps a connection that net has made, with nothing around it.
func New(c net.Conn) Conn {
	var raw syscall.RawConn
	if socket, ok := c.(syscall.Conn); ok {
		raw, _ = socket.SyscallConn() // it fails only for a nil connection
	}
	return Conn{c, raw}
}

// AddrPort returns a TCP address, with IPv4 in its plain form. For any other address the result is not valid.
func AddrPort(address net.Addr) netip.AddrPort {
	tcp, _ := address.(*net.TCPAddr)
	ap := tcp.AddrPort()
	return netip.AddrPortFrom(ap.Addr().Unmap(), ap.Port())
}

func (c Conn) ordinary() bool { return !supported || c.Raw == nil }

func (c Conn) Read(p []byte) (int, error) {
	if c.ordinary() || len(p) == 0 {
		return c.Conn.Read(p)
	}
	t := transfers.Get().(*transfer)
	defer t.release()
	t.one[0] = p
	if err := c.Raw.Read(t.onReadable); err != nil || t.err != nil {
		return 0, c.failure("read", err, t.err)
	}
	if t.n == 0 {
		return 0, io.EOF
	}
	return t.n, nil
}

func (c Conn) Write(p []byte) (int, error) {
	t := transfers.Get().(*transfer)
	defer t.release()
	if c.ordinary() || t.overdue(p) {
		return c.Conn.Write(p)
	}
	t.one[0] = p
	return c.write(t, t.one[:])
}

// TryWrite returns how much of p the socket takes at once, which may always be nothing. It ignores the deadline.
func (c Conn) TryWrite(p []byte) int {
	if c.ordinary() {
		return 0
	}
	t := transfers.Get().(*transfer)
	defer t.release()
	t.one[0] = p
	_ = c.Raw.Control(t.onTry) // if the socket is closed, an ordinary write says so
	return t.n
}

// ErrNotQuiet is a connection that has ended, or has something to read, when it should be idle.
var ErrNotQuiet = errors.New("the idle connection is closed or has unread bytes")

// WriteAndAwait writes a request on an idle connection, and waits until there may be something to read. If the connection
// is not Quiet, it writes nothing and fails with ErrNotQuiet. Like TryWrite it returns how much the socket has taken at
// once, and it waits only if that is all. The read deadline applies.
//
// A Read straight after a Write makes a system call that finds nothing. It must, because it forgets what the poller has seen
// so far. Here the poller forgets first, and then the socket is found empty, so whatever comes later ends the wait.
func (c Conn) WriteAndAwait(request []byte) (int, error) {
	if c.ordinary() {
		if !c.Quiet() {
			return 0, ErrNotQuiet
		}
		return 0, nil
	}
	t := transfers.Get().(*transfer)
	defer t.release()
	t.one[0] = request
	if err := c.Raw.Read(t.onIdle); err != nil && t.n > 0 {
		return t.n, c.failure("read", err, nil)
	} else if err != nil {
		return 0, ErrNotQuiet
	}
	return t.n, t.err
}

// WriteBuffers is net.Buffers.WriteTo: it consumes what it has written.
func (c Conn) WriteBuffers(buffers *net.Buffers) (int64, error) {
	t := transfers.Get().(*transfer)
	defer t.release()
	if c.ordinary() || t.overdue(*buffers...) {
		return buffers.WriteTo(c.Conn)
	}
	n, err := c.write(t, *buffers)
	*buffers = t.rest
	return int64(n), err
}

func (c Conn) write(t *transfer, buffers net.Buffers) (int, error) {
	t.rest = buffers
	if err := c.Raw.Write(t.onWritable); err != nil || t.err != nil {
		return t.n, c.failure("write", err, t.err)
	}
	return t.n, nil
}

// failure words the poller's error, or else the call's, as net does.
func (c Conn) failure(op string, poller, call error) error {
	cause := os.NewSyscallError(op, call)
	if e, ok := errors.AsType[*net.OpError](poller); ok {
		cause = e.Err
	} else if poller != nil {
		cause = poller
	}
	return &net.OpError{Op: op, Net: c.LocalAddr().Network(), Source: c.LocalAddr(), Addr: c.RemoteAddr(), Err: cause}
}

// ReadWithin sets the read deadline, or lifts it for 0. If that fails, so does the next read.
func (c Conn) ReadWithin(d time.Duration) {
	var deadline time.Time
	if d != 0 {
		deadline = time.Now().Add(d)
	}
	_ = c.SetReadDeadline(deadline)
}

// WriteWithin sets the write deadline. If that fails, so does the next write.
func (c Conn) WriteWithin(d time.Duration) { _ = c.SetWriteDeadline(time.Now().Add(d)) }

// CloseWrite ends one direction.
func (c Conn) CloseWrite() error {
	if half, ok := c.Conn.(interface{ CloseWrite() error }); ok {
		return half.CloseWrite()
	}
	return errors.ErrUnsupported
}

// Quiet reports whether the connection is open and has nothing to read, or may be so. It never waits.
func (c Conn) Quiet() bool {
	if c.Raw == nil {
		return true
	}
	t := transfers.Get().(*transfer)
	defer t.release()
	return c.Raw.Control(t.onPeek) == nil && WouldBlock(t.err)
}
