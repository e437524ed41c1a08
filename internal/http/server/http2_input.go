package server

import (
	"errors"
	"net"
	"syscall"
	"time"

	"golang.org/x/net/http2"

	"github.com/coldframe-cache/coldframe/internal/http/h2"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/object"
)

// maxContinuations is how many frames may continue a head. The longest needs seven.
const maxContinuations = 64

// http2Input turns a connection's bytes into whole frames, and frames into whole field blocks. In
// the read loop any read may fail with EAGAIN, so all that has arrived in part is kept here.
type http2Input struct {
	sawPreface, sawSettings bool
	decoder                 h2.Decoder
	// received counts the bytes of DATA that have yet to be returned to the connection's window.
	received int

	// large is a frame that the read buffer cannot hold, while its payload arrives in record.
	large  h2.Frame
	record *[recordSize]byte
	// block is a field block that is continued. Its stream is 0 if there is none.
	block         fieldBlock
	continuations int
	// charge is for those two, and for a decoded block that waits. timed is set while a head has a deadline.
	charge memory.Charge
	timed  bool
}

// A fieldBlock is a head or a trailer, as HPACK has encoded it.
type fieldBlock struct {
	stream                      uint32
	encoded                     []byte
	endsStream, dependsOnItself bool
}

// read handles frames until the connection fails or ends. Like HTTP/1's read loop, it saves the read that finds nothing.
func (c *http2Conn) read() (err error) {
	if !openDirect(c.socket.Raw) {
		return c.readFrames()
	}
	c.direct.on = true
	defer func() { c.direct.on = false }()
	if failure := c.socket.Raw.Read(func(fd uintptr) (leave bool) {
		c.direct.fd, c.direct.empty = fd, false
		err = c.readFrames()
		return !errors.Is(err, syscall.EAGAIN)
	}); failure != nil {
		return failure
	}
	return err
}

// beforeRead is called when all that has arrived is handled. Only now are the replies written, so that they share a write.
func (c *http2Conn) beforeRead() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.decoderSize = c.input.decoder.Size()
	if c.flush(); c.phase == ended {
		return net.ErrClosed
	}
	return nil
}

func (c *http2Conn) readFrames() error {
	if !c.input.sawPreface {
		preface, err := c.in.Peek(len(http2.ClientPreface))
		if err != nil {
			return err
		}
		if c.input.sawPreface = string(preface) == http2.ClientPreface; !c.input.sawPreface {
			return h2.ProtocolError("the connection does not begin with HTTP/2's preface")
		}
		_, _ = c.in.Discard(len(preface)) // it is buffered
	}
	for {
		f, err := c.readFrame()
		if err == nil {
			err = c.handle(&f)
		}
		if err != nil {
			return err
		}
		if in := &c.input; in.block.stream == 0 && in.charge.Size() != 0 {
			c.dropPartial()
		}
	}
}

// readFrame returns the next frame, whose payload lasts until the next read.
func (c *http2Conn) readFrame() (h2.Frame, error) {
	in := &c.input
	if in.large.Length == 0 {
		start, err := c.in.Peek(h2.FrameHeaderSize)
		if err != nil {
			return h2.Frame{}, err
		}
		f, err := h2.ParseFrameHeader(start)
		if err != nil {
			return f, err
		}
		if size := h2.FrameHeaderSize + f.Length; size <= bufferSize {
			whole, err := c.in.Peek(size)
			if err == nil {
				f.Payload = whole[h2.FrameHeaderSize:]
				_, _ = c.in.Discard(size) // it is buffered
			}
			return f, err
		}
		if err := c.beginLarge(f); err != nil {
			return f, err
		}
	}
	for p := &in.large.Payload; len(*p) < in.large.Length; {
		n, err := c.in.Read(in.record[len(*p):in.large.Length])
		if *p = in.record[:len(*p)+n]; err != nil {
			return h2.Frame{}, err
		}
	}
	f := in.large
	in.large = h2.Frame{}
	return f, nil
}

func (c *http2Conn) beginLarge(f h2.Frame) error {
	in := &c.input
	if in.record == nil {
		if err := c.growPartial(recordSize, f.Type == http2.FrameHeaders || f.Type == http2.FrameContinuation); err != nil {
			return err
		}
		in.record = records.Get().(*[recordSize]byte)
	}
	in.large = f
	_, _ = c.in.Discard(h2.FrameHeaderSize) // it is buffered
	return nil
}

// collect takes a HEADERS or CONTINUATION frame, and handles the block once that is whole.
func (c *http2Conn) collect(f *h2.Frame) error {
	in, part := &c.input, f.Payload
	last := f.Flags.Has(http2.FlagHeadersEndHeaders)
	if f.Type == http2.FrameHeaders {
		var err error
		if part, err = f.Content(); err != nil {
			return err
		}
		block := fieldBlock{f.Stream, part, f.EndsStream(), f.DependsOnItself()}
		if last {
			return c.onBlock(&block)
		}
		in.block, in.block.encoded, in.continuations = block, nil, -1
	}
	switch in.continuations++; {
	case in.continuations > maxContinuations:
		return h2.LimitError("a head or a trailer is in too many frames")
	case len(in.block.encoded)+len(part) > h2.MaxFieldBlock:
		return h2.ErrBlockTooLong
	}
	if err := c.growPartial(2*len(part)+1, true); err != nil { // append may double it
		return err
	}
	if in.block.encoded = append(in.block.encoded, part...); !last {
		return nil
	}
	block := in.block
	in.block = fieldBlock{}
	return c.onBlock(&block)
}

// growPartial charges for more of what arrives in parts. A head is timed, and counts as incomplete, as it does in HTTP/1.
func (c *http2Conn) growPartial(n int, head bool) error {
	in := &c.input
	if head && !in.timed {
		c.since.Store(int64(object.Now()))
		c.timeHead(c.timeout(headTimeout))
	}
	if err := c.beforeRead(); err != nil { // the charge may have to wait
		return err
	}
	if head && c.growIncomplete(&in.charge, int64(n)) || !head && c.server.grow(&in.charge, int64(n)) {
		return nil
	}
	if !head && c.server.limits.Budget.Available(memory.Connections) > -maxOverdraft {
		in.charge.Set(in.charge.Size() + int64(n)) // an upload may fail for want of memory, but its connection's other streams need not
		return nil
	}
	c.server.countRefusal(outOfMemory)
	return errNoMemory
}

// timeHead sets the deadline for a head, or lifts it for 0. It must not undo that by which end interrupts a read.
func (c *http2Conn) timeHead(d time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.input.timed = d != 0; c.phase != ended {
		c.socket.ReadWithin(d)
	}
}

// dropPartial lets go of what a large frame or a continued block has taken.
func (c *http2Conn) dropPartial() {
	in := &c.input
	if in.timed {
		c.timeHead(0)
		c.endIncomplete()
	}
	if in.record != nil {
		records.Put(in.record)
	}
	in.record, in.large, in.block = nil, h2.Frame{}, fieldBlock{}
	in.charge.Release()
}
