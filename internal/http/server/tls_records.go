package server

import (
	"crypto/tls"
	"errors"
	"net"
	"os"
	"sync"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/memory"
)

const (
	// recordSize is the most that one TLS record carries.
	recordSize = 16 << 10
	// sendingCost is what a write takes while it waits: one record as plain text, and one encrypted.
	sendingCost = 2*recordSize + 2<<10
	// usualHandshake is what a handshake's buffers may take without a wait, so that one which has begun can end.
	usualHandshake = 12 << 10
)

var records = sync.Pool{New: func() any { return new([recordSize]byte) }}

// tlsConn is a connection's TLS.
type tlsConn struct {
	*tls.Conn
	socket *tlsSocket
}

// send is net.Buffers.WriteTo: it consumes what it has taken, and may be called again after a timeout.
// The buffers share records, so a reply of up to recordSize is one record and one write.
func (s *tlsConn) send(pending *net.Buffers) (progress int64, err error) {
	if progress, err = s.socket.sendUnsent(); err != nil {
		return progress, err
	}
	for len(*pending) > 0 {
		n, err := s.sendRecord(pending)
		if progress += int64(n); err != nil {
			return progress, err
		}
		if s.socket.hasUnsent() {
			return progress, os.ErrDeadlineExceeded
		}
	}
	return progress, nil
}

func (s *tlsConn) sendRecord(pending *net.Buffers) (int, error) {
	first := (*pending)[0]
	if len(*pending) > 1 && len(first) < recordSize {
		record := records.Get().(*[recordSize]byte)
		defer records.Put(record)
		n, _ := pending.Read(record[:]) // its only error is io.EOF
		return s.Write(record[:n])
	}
	if len(first) > recordSize {
		first, (*pending)[0] = first[:recordSize], first[recordSize:]
	} else {
		*pending = (*pending)[1:]
	}
	return s.Write(first)
}

// seal appends the text to dst as records, after any that crypto/tls has made by itself. The socket must be gathering.
func (s *tlsConn) seal(dst, text []byte) (_ []byte, err error) {
	t := s.socket
	t.mu.Lock()
	t.unsent, t.sealing = append(dst, t.unsent...), true
	t.mu.Unlock()
	if len(text) > 0 { // after an alert even an empty write fails, and the alert has yet to be sent
		_, err = s.Write(text)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	dst, t.unsent, t.sealing = t.unsent, nil, false
	return dst, err
}

// end sends close_notify, which tells the client that nothing was cut off. It does not if a record may be unsent.
func (s *tlsConn) end() {
	if s.socket.established && !s.socket.gathering && !s.socket.hasUnsent() {
		_ = s.CloseWrite() // the connection ends either way
	}
}

// tlsSocket is the socket as crypto/tls sees it.
//
// A write that times out ends a tls.Conn for good, but a timeout is how a connection
// learns that its client is slow. So the tlsSocket hides it, and keeps the rest of the record.
type tlsSocket struct {
	net.Conn
	owner *conn
	// ahead was read before TLS began.
	ahead       []byte
	established bool
	// charge is for crypto/tls's buffers, which never shrink: the handshake, and the largest read.
	charge      memory.Charge
	largestRead int

	// A read can write too, to answer a change of keys.
	mu     sync.Mutex
	unsent []byte
	// gathering leaves all records in unsent, for HTTP/2's output to take. sealing is set while that has them made.
	gathering, sealing bool
}

func (t *tlsSocket) gather(on bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.gathering = on
}

func (t *tlsSocket) Read(p []byte) (n int, err error) {
	if len(p) > t.largestRead {
		if !t.grow(len(p) - t.largestRead) {
			return 0, memory.ErrExhausted
		}
		t.largestRead = len(p)
	}
	if len(t.ahead) == 0 {
		n, err = t.owner.readSocket(p)
	} else if n = copy(p, t.ahead); n < len(t.ahead) {
		t.ahead = t.ahead[n:]
	} else {
		t.ahead = nil
	}
	if !t.established && !t.grow(n) {
		return 0, memory.ErrExhausted
	}
	return n, err
}

// grow charges for n more bytes of buffers, except on the few connections beyond the limit.
func (t *tlsSocket) grow(n int) bool {
	switch c := t.owner; {
	case c.overflow:
		return true
	case t.established, t.charge.Size()+int64(n) <= usualHandshake:
		return c.server.grow(&t.charge, int64(n))
	default:
		return c.growIncomplete(&t.charge, int64(n))
	}
}

func (t *tlsSocket) Write(p []byte) (n int, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.unsent) == 0 && !t.gathering {
		if n, err = t.owner.writeSocket(p); err == nil || !t.established || !http1.IsTimeout(err) {
			return n, err
		}
	}
	if len(t.unsent) > recordSize+1<<10 && !t.sealing {
		return n, errors.New("the client asks for new keys, and does not read them")
	}
	t.unsent = append(t.unsent, p[n:]...)
	return len(p), nil
}

func (t *tlsSocket) hasUnsent() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.unsent) > 0
}

// sendUnsent sends what a timeout has left.
func (t *tlsSocket) sendUnsent() (int64, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.unsent) == 0 {
		return 0, nil
	}
	n, err := t.Conn.Write(t.unsent)
	if t.unsent = t.unsent[n:]; err == nil {
		t.unsent = nil
	}
	return int64(n), err
}
