package server

import (
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"time"

	"github.com/coldframe-cache/coldframe/internal/http/h2"
	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// maxUploadWindow is the most of a request's body that a client may send ahead. It may always send h2.InitialWindow.
const maxUploadWindow = 512 << 10

const errWrongLength h2.Malformed = "the request's body is not as long as its Content-Length says"

// upload is the body of an HTTP/2 request. The connection's lock guards it.
type upload struct {
	stream *http2Stream
	// The bytes from start to end of the records, taken as one, have arrived and not been read.
	records    []*[recordSize]byte
	start, end int
	// wider is the charge for the window beyond its initial size, and charge for the records that it does not cover.
	wider, charge memory.Charge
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
	budget := s.x.server.limits.Budget
	return &upload{
		stream: s, left: length, window: h2.InitialWindow, woken: make(chan struct{}, 1),
		wider: budget.Charge(memory.Windows), charge: budget.Charge(memory.Requests),
	}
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
	for u.left -= int64(len(data)); len(data) > 0; {
		if u.end == len(u.records)*recordSize {
			if more := int64(u.end+recordSize) - u.wider.Size() - u.charge.Size(); more > 0 && !u.charge.Grow(more) {
				u.fail(memory.ErrExhausted)
				return
			}
			u.records = append(u.records, records.Get().(*[recordSize]byte))
		}
		n := copy(u.records[len(u.records)-1][u.end%recordSize:], data)
		data, u.end = data[n:], u.end+n
	}
	u.openWindow()
	signal(u.woken)
}

// take moves what has arrived to p, as far as that has room.
func (u *upload) take(p []byte) (n int) {
	for len(u.records) > 0 && n < len(p) {
		end := min(u.end, recordSize)
		copied := copy(p[n:], u.records[0][u.start:end])
		if n, u.start = n+copied, u.start+copied; u.start == end {
			u.dropRecord()
		}
	}
	return n
}

func (u *upload) dropRecord() {
	records.Put(u.records[0])
	u.records, u.start, u.end = slices.Delete(u.records, 0, 1), 0, max(u.end-recordSize, 0)
	u.charge.Set(max(int64(len(u.records))*recordSize-u.wider.Size(), 0))
}

// finish takes the end of the client's side of the stream, with its trailer or what is wrong with that.
func (u *upload) finish(trailer object.Header, malformed error) {
	s := u.stream
	switch s.clientEnded = true; {
	case u.err != nil:
		signal(u.woken) // for linger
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
	for u.err = err; len(u.records) > 0; {
		u.dropRecord()
	}
	u.wider.Release()
	signal(u.woken)
}

// discard drops the body, and lets the client send all the rest: some read their reply only after that.
func (u *upload) discard() {
	const plenty = 1 << 30
	out := &u.stream.parent.out
	u.fail(net.ErrClosed)
	u.window, out.frames = u.window+plenty, h2.AppendWindowUpdate(out.queue(), u.stream.id, plenty)
}

// openWindow lets the client send more, once that is worth a frame. The window also
// widens then, if the budget has room: the next hop is taking the body, and more is to come.
func (u *upload) openWindow() (queued bool) {
	if u.taken < recordSize || u.taken < int(u.wider.Size())/4 || u.err != nil {
		return false
	}
	spare := u.stream.x.server.limits.Budget.Available(memory.Windows) / memory.WindowShare
	if more := min(maxUploadWindow-h2.InitialWindow, spare) - u.wider.Size(); more >= recordSize && (u.left < 0 || u.left > int64(u.window+u.taken)) && u.wider.Grow(more) {
		u.taken += int(more)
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
	n := u.take(p)
	u.pace.note(began, n)
	if u.taken += n; u.openWindow() {
		c.flush()
	}
	if len(u.records) > 0 {
		return n, nil
	}
	if u.err != nil {
		u.wider.Release() // the reply may take long
	}
	return n, u.err
}

// ready reports whether Read has something to return. The last bytes of a known length are held back until
// the stream ends, since the origin would act on the request while the client could still make it malformed.
func (u *upload) ready() bool { return u.err != nil || len(u.records) > 0 && u.left != 0 }

func (u *upload) Trailer() object.Header { return u.trailer }

func (*upload) Close() error { return nil }

// failure returns why the body cannot be read, if that is known.
func (u *upload) failure() error {
	if errors.Is(u.err, io.EOF) {
		return nil
	}
	return u.err
}
