package server

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
	"github.com/coldframe-cache/coldframe/internal/observe/metrics"
)

const (
	// http2Cost is what net/http keeps for a connection: two goroutines, the header tables, and a frame each way.
	http2Cost  = 56 << 10
	maxStreams = 100
	// uploadWindow is how much of a request's body a client may send ahead. A connection has four times that.
	uploadWindow = 256 << 10

	// A client may reset resetBurst streams before their replies, and then resetRate a second. The
	// burst is below the number of reset streams that net/http would queue, with their heads.
	resetBurst, resetRate = 2 * maxStreams, 20
)

// http2Conn is a connection that speaks HTTP/2. net/http does the framing. It is given the
// http2Conn as if that were a plain connection, so the socket, its TLS and its charge stay with conn.
type http2Conn struct {
	net.Conn
	conn  *conn
	tally *metrics.Tally
	// server serves only this connection, because net/http can send GOAWAY only by shutting a whole server down.
	server  *http.Server
	resets  *rate.Limiter
	frames  frameWatch
	unseen  unseenStreams
	out     batch
	leaving atomic.Bool
	// streams counts those that are being served.
	streams atomic.Int32

	// idleTimer replaces net/http's. That one is started again when a connection ends with a
	// stream open, and then keeps the connection's memory for the whole timeout. It is nil after the end.
	idleTimer *time.Timer
	idleMu    sync.Mutex

	closeOnce sync.Once
	closed    chan struct{}
	// net/http's goroutines can outlive the connection. Each read-locks users while it has a charge or may take one.
	// serveHTTP2 locks it for good, which waits for those under way and makes any later one fail its TryRLock.
	users sync.RWMutex
}

// serveHTTP2 returns when the connection has ended, and all its streams.
func (c *conn) serveHTTP2() {
	s := &http2Conn{Conn: c.socket, conn: c, resets: rate.NewLimiter(resetRate, resetBurst), closed: make(chan struct{})}
	s.tally = c.server.metrics.Replies.Tally()
	s.out.init(c.server.limits.Budget, func(p []byte) error { return c.write(p) })
	s.frames.init(c, s.unseen.begun)
	s.unseen.parent, s.unseen.charge = s, c.server.limits.Budget.Charge(memory.Connections)
	// The connection counts in the waiting room once, while any of its streams waits.
	ctx, _ := memory.WithRequestCost(c.ctx, c.connectionCost())
	s.server = &http.Server{
		Handler:           s,
		Protocols:         new(http.Protocols),
		BaseContext:       func(net.Listener) context.Context { return ctx },
		ConnState:         s.noteState,
		ReadHeaderTimeout: openTimeout,
		// Twice the limit, so that a head which is a little too long gets our 431, which names the limit.
		MaxHeaderBytes:               2 * maxHead,
		DisableGeneralOptionsHandler: true,
		ErrorLog:                     slog.NewLogLogger(c.server.log.Handler(), slog.LevelDebug),
		HTTP2: &http.HTTP2Config{
			MaxConcurrentStreams: maxStreams, MaxReadFrameSize: recordSize,
			MaxReceiveBufferPerStream: uploadWindow, MaxReceiveBufferPerConnection: 4 * uploadWindow,
		},
	}
	s.server.Protocols.SetUnencryptedHTTP2(true)
	s.idleTimer = time.AfterFunc(c.server.limits.IdleTimeout, s.goAway)
	_ = s.server.Serve(&oneConn{conn: s}) // it returns at once, and the connection goes on

	<-s.closed
	s.stopIdleTimer()
	c.cancel()
	c.interruptRead()
	s.users.Lock()
	s.out.close()
	s.frames.endHead()
	s.unseen.end()
	c.charge.Set(min(c.charge.Size(), c.idleCost())) // the connection may linger, without net/http's part
	c.unread = true
}

// goAway has the client begin no more streams. The connection ends after the last.
func (s *http2Conn) goAway() {
	s.leaving.Store(true)
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	_ = s.server.Shutdown(ended) // the ended context makes it return at once
}

// goAwayTime is how long net/http gets to write the last frames of a connection whose only stream was shed.
const goAwayTime = 100 * time.Millisecond

// endSoon ends a connection that has been told to go away, unless another stream has begun just before. By
// itself net/http would keep it for another second, and a crowd brings hundreds of connections in that time.
func (s *http2Conn) endSoon() {
	time.AfterFunc(goAwayTime, func() {
		if s.conn.idle.CompareAndSwap(true, false) {
			s.Close()
		}
	})
}

// noteState lets a connection with no streams be closed to make room.
func (s *http2Conn) noteState(_ net.Conn, state http.ConnState) {
	if state == http.StateNew {
		// Shutdown sends GOAWAY through conn.http2. Set earlier, net/http would not know the connection
		// yet and send none. Set later, Shutdown could find it idle, and close it as it does HTTP/1.
		s.conn.http2.Store(s)
	}
	s.conn.since.Store(int64(object.Now()))
	idle := state == http.StateIdle || state == http.StateNew
	s.conn.idle.Store(idle)
	s.idleMu.Lock()
	defer s.idleMu.Unlock()
	switch {
	case s.idleTimer == nil:
	case idle:
		s.idleTimer.Reset(s.conn.server.limits.IdleTimeout)
	default:
		s.idleTimer.Stop()
	}
}

func (s *http2Conn) stopIdleTimer() {
	s.idleMu.Lock()
	defer s.idleMu.Unlock()
	s.idleTimer.Stop()
	s.idleTimer = nil
}

func (s *http2Conn) Read(p []byte) (int, error) {
	if !s.users.TryRLock() {
		return 0, net.ErrClosed
	}
	defer s.users.RUnlock()
	n, err := s.conn.in.Read(p)
	if err == nil {
		err = s.frames.watch(p[:n])
	}
	return n, err
}

func (s *http2Conn) Write(p []byte) (int, error) {
	if err := s.out.write(p); err != nil {
		return 0, err
	}
	return len(p), nil
}

func (s *http2Conn) Close() error {
	s.closeOnce.Do(func() { close(s.closed) })
	return nil
}

func (s *http2Conn) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	growStack()
	s.unseen.seen()
	if s.users.TryRLock() {
		defer s.users.RUnlock()
		s.streams.Add(1)
		defer s.streams.Add(-1)
		if s.serveStream(w, r) {
			return
		}
	}
	panic(http.ErrAbortHandler) // net/http resets the stream, and logs nothing
}

// growStack gives a stream's new goroutine the 8 KiB that a hit takes. Left to
// itself the stack doubles twice, and is copied each time with all its frames.
//
//go:noinline
func growStack() {
	var frame [4 << 10]byte
	runtime.KeepAlive(&frame)
}

// noteReset ends a connection whose client starts work only to abandon it.
func (s *http2Conn) noteReset() {
	if s.conn.ctx.Err() == nil && !s.resets.Allow() {
		s.conn.server.metrics.Shed.WithLabelValues("resets").Inc()
		s.conn.abort()
	}
}

// oneConn is a listener that has one connection to give.
type oneConn struct {
	conn  net.Conn
	given bool
}

func (l *oneConn) Accept() (net.Conn, error) {
	if l.given {
		return nil, net.ErrClosed
	}
	l.given = true
	return l.conn, nil
}

func (l *oneConn) Addr() net.Addr { return l.conn.LocalAddr() }
func (*oneConn) Close() error     { return nil }
