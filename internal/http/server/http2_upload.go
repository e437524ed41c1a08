package server

import (
	"errors"
	"io"
	"os"
	"time"

	"github.com/coldframe-cache/coldframe/internal/http/h2"
	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// uploadWindow is how much of a request's body a client may send ahead.
const uploadWindow = 256 << 10

const errWrongLength h2.Malformed = "the request's body is not as long as its Content-Length says"

// upload is the body of an HTTP/2 request. The connection's lock guards it.
type upload struct {
	stream *http2Stream
	// buffer[start:] has arrived and not been read. The buffer grows to size at most, which is charged.
	buffer      []byte
	start, size int
	// left is what Content-Length promises beyond what has arrived, or negative.
	left int64
	// window is what the client may send, and taken what has been read since it was last told of more.
	window, taken int
	trailer       object.Header
	// err is what Read returns after the buffer. It is io.EOF once the body has arrived whole.
	err   error
	woken chan struct{}
	pace  uploadPace
}

func newUpload(s *http2Stream, length int64) *upload {
	u := &upload{stream: s, size: uploadWindow, left: length, window: uploadWindow, woken: make(chan struct{}, 1)}
	if length >= 0 {
		u.size = int(min(length, uploadWindow))
	}
	return u
}

// add takes the data of a frame, which counts as so many bytes of the window.
func (u *upload) add(data []byte, length int) {
	u.window, u.taken = u.window-length, u.taken+length-len(data)
	if u.left >= 0 && int64(len(data)) > u.left {
		u.fail(errWrongLength)
	}
	if u.err != nil {
		return
	}
	if u.left -= int64(len(data)); len(u.buffer)+len(data) > cap(u.buffer) {
		// What is unread moves to the front, of a larger buffer if this one would be over half full.
		unread := u.buffer[u.start:]
		if needed := len(unread) + len(data); needed > cap(u.buffer)/2 && cap(u.buffer) < u.size {
			u.buffer = make([]byte, 0, min(2*needed, u.size))
		}
		u.buffer, u.start = append(u.buffer[:0], unread...), 0
	}
	u.buffer = append(u.buffer, data...)
	u.openWindow()
	signal(u.woken)
}

// end takes the end of the client's side of the stream, with its trailer or what is wrong with that.
func (u *upload) end(trailer object.Header, malformed error) {
	s := u.stream
	switch s.clientEnded = true; {
	case u.err != nil:
	case malformed != nil:
		u.fail(malformed)
	case u.left > 0:
		u.fail(errWrongLength)
	case len(trailer) > http1.MaxTrailer:
		u.fail(http1.ErrTooLong)
	case trailer != "" && !s.charge.Grow(headCopies*int64(len(trailer))):
		u.fail(memory.ErrExhausted)
	default:
		u.trailer, u.err = http1.SafeTrailer(trailer), io.EOF
		signal(u.woken)
	}
}

// fail drops the body, and whatever comes of it later.
func (u *upload) fail(err error) {
	if malformed, ok := errors.AsType[h2.Malformed](err); ok {
		u.stream.malformed = malformed
	}
	u.buffer, u.start, u.err = nil, 0, err
	signal(u.woken)
}

// openWindow lets the client send more, once that is worth a frame.
func (u *upload) openWindow() (queued bool) {
	if u.taken < uploadWindow/4 || u.err != nil {
		return false
	}
	out := &u.stream.parent.out
	out.frames = h2.AppendWindowUpdate(out.queue(), u.stream.id, u.taken)
	u.window, u.taken = u.window+u.taken, 0
	return true
}

func (u *upload) Read(p []byte) (int, error) {
	c := u.stream.parent
	c.mu.Lock()
	defer c.mu.Unlock()
	began := object.Now()
	if !u.ready() {
		stall := time.NewTimer(u.pace.left())
		defer stall.Stop()
		for !u.ready() {
			if !c.await(u.woken, stall) && !u.ready() {
				u.fail(os.ErrDeadlineExceeded)
			}
		}
	}
	n := copy(p, u.buffer[u.start:])
	u.pace.note(began, n)
	if u.start, u.taken = u.start+n, u.taken+n; u.openWindow() {
		c.flush()
	}
	if u.start < len(u.buffer) {
		return n, nil
	}
	u.buffer, u.start = u.buffer[:0], 0
	return n, u.err
}

// ready reports whether Read has something to return. The last bytes of a known length are held back until
// the stream ends, since the origin would act on the request while the client could still make it malformed.
func (u *upload) ready() bool { return u.err != nil || u.start < len(u.buffer) && u.left != 0 }

func (u *upload) Trailer() object.Header { return u.trailer }

func (*upload) Close() error { return nil }

// failure returns why the body cannot be read, if that is known.
func (u *upload) failure() error {
	if errors.Is(u.err, io.EOF) {
		return nil
	}
	return u.err
}
