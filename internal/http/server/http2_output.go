package server

import (
	"net"
	"slices"
	"sync"

	"github.com/coldframe-cache/coldframe/internal/http/http1"
	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/observe/panics"
)

const (
	// http2Unsent is maxUnsent for HTTP/2. It is lower, because a new stream's reply waits behind all that the kernel has queued.
	http2Unsent = 64 << 10
	// sealedRecord is the most that a record takes on the wire, with room for an alert or a change of keys.
	sealedRecord = recordSize + 256
	// batchSize is the most that one write sends, if the budget has room for such a buffer.
	batchSize = 8 * sealedRecord
	// writerCost is the goroutine that waits for a client.
	writerCost = 4 << 10
	// maxControlFrames is the most that answering one frame adds to the output.
	maxControlFrames = 64
)

var (
	sealedRecords = sync.Pool{New: func() any { return new(make([]byte, sealedRecord)) }}
	batches       = sync.Pool{New: func() any { return new(make([]byte, batchSize)) }}
)

// http2Output joins frames into TLS records, and records into writes. It has buffers only while it has something to send.
//
// It is used under the connection's lock, and so never waits. If the socket does not take a whole write, the
// output is blocked, and a goroutine of its own waits for the client. One more record can be filled meanwhile.
type http2Output struct {
	parent *http2Conn
	// frames is the next record's content. It is in record, unless a large head has outgrown that.
	frames []byte
	record *[recordSize]byte
	// wire is the next write, in buffer. batch is the charge for a buffer of batchSize.
	wire   []byte
	buffer *[]byte
	batch  memory.Charge

	blocked bool
	// slow is the charge while a client takes longer than promptTimeout over a write.
	slow memory.Charge
	// err is why nothing more can be sent. Frames are then dropped.
	err error
	// sent counts the bytes of DATA.
	sent int64
}

func (o *http2Output) init(c *http2Conn) {
	budget := c.server.limits.Budget
	o.parent, o.batch, o.slow = c, budget.Charge(memory.Buffers), budget.Charge(memory.Connections)
}

// queue returns o.frames, for the caller to append to.
func (o *http2Output) queue() []byte {
	if o.record == nil {
		o.record = records.Get().(*[recordSize]byte)
		if o.frames = o.record[:0]; o.slow.Size() > 0 {
			o.chargeSlow(recordSize)
		}
	}
	return o.frames
}

// room returns how much the next record can still take. That is less than is wanted only if the output is blocked, or no record is so long.
func (o *http2Output) room(wanted int) int {
	if len(o.frames) > 0 && len(o.frames)+wanted > recordSize && !o.blocked {
		if o.seal(true); cap(o.wire)-len(o.wire) < sealedRecord {
			o.write()
		}
	}
	return recordSize - len(o.frames)
}

// seal moves the frames to the next write. With more, another record is to follow.
func (o *http2Output) seal(more bool) {
	if o.buffer == nil {
		pool := &sealedRecords
		if more && o.batch.Grow(batchSize) {
			pool = &batches
		}
		o.buffer = pool.Get().(*[]byte)
		o.wire = (*o.buffer)[:0]
	}
	switch secure := o.parent.secure; {
	case o.err != nil:
	case secure == nil:
		o.wire = append(o.wire, o.frames...)
	default:
		var err error
		if o.wire, err = secure.seal(o.wire, o.frames); err != nil {
			o.fail(err)
		}
	}
	if o.frames = nil; o.record != nil {
		o.frames = o.record[:0]
	}
}

// flush writes all that is queued, unless the output is blocked.
func (o *http2Output) flush() {
	if o.blocked {
		return
	}
	if secure := o.parent.secure; len(o.frames) > 0 || secure != nil && secure.socket.hasUnsent() {
		o.seal(false)
	}
	o.dropRecord()
	if o.write(); !o.blocked {
		o.dropBuffer()
	}
}

func (o *http2Output) dropRecord() {
	if o.record != nil {
		records.Put(o.record)
		o.record, o.frames = nil, nil
	}
}

func (o *http2Output) write() {
	if len(o.wire) == 0 {
		return
	}
	if n := o.parent.socket.TryWrite(o.wire); n < len(o.wire) {
		o.blocked = true
		go o.writeBlocked(o.wire[n:])
		return
	}
	o.wire = o.wire[:0]
}

func (o *http2Output) dropBuffer() {
	switch {
	case o.buffer == nil:
	case len(*o.buffer) == batchSize:
		batches.Put(o.buffer)
		o.batch.Release()
	default:
		sealedRecords.Put(o.buffer)
	}
	o.buffer, o.wire = nil, nil
}

func (o *http2Output) fail(err error) {
	o.err, o.wire = err, nil
	o.parent.end()
}

// writeBlocked sends the rest of a write, and then whatever has waited for it.
func (o *http2Output) writeBlocked(rest []byte) {
	c := o.parent
	defer panics.Recover(c.abort)
	c.socket.WriteWithin(promptTimeout)
	n, err := c.socket.Write(rest)
	if http1.IsTimeout(err) {
		if rest, err = o.becomeSlow(rest[n:]); err == nil {
			unsent := net.Buffers{rest}
			err = c.writeUnlessStalled(func() (int64, error) { return c.socket.WriteBuffers(&unsent) })
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	defer c.changed.Broadcast()
	if o.blocked = false; err != nil {
		o.fail(err)
	}
	o.dropBuffer()
	o.slow.Release()
	c.flush()
}

// becomeSlow gives up the pooled buffers, and charges for what is left to write. As in HTTP/1, a prompt client is never charged.
func (o *http2Output) becomeSlow(rest []byte) ([]byte, error) {
	o.parent.mu.Lock()
	defer o.parent.mu.Unlock()
	rest = slices.Clone(rest)
	if o.dropBuffer(); len(o.frames) == 0 {
		o.dropRecord()
	}
	o.chargeSlow(writerCost + cap(rest) + cap(o.frames))
	return rest, o.err
}

func (o *http2Output) chargeSlow(n int) {
	if c := o.parent; !c.overflow && o.err == nil && !o.slow.Grow(int64(n)) {
		c.server.metrics.Shed.WithLabelValues("reader").Inc()
		o.fail(memory.ErrExhausted)
	}
}
