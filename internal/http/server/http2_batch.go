package server

import (
	"net"
	"runtime"
	"sync"

	"github.com/coldframe-cache/coldframe/internal/memory"
	"github.com/coldframe-cache/coldframe/internal/observe/panics"
)

// batchCost is a record, and the goroutine that sends it.
const batchCost = recordSize + 8<<10

// A batch joins the small writes of an HTTP/2 connection. net/http flushes a reply's head, body
// and end one by one, and each would be a TLS record, a system call and a packet.
type batch struct {
	// send writes to the client. One call is made at a time.
	send   func([]byte) error
	charge memory.Charge

	mu   sync.Mutex
	sent sync.Cond
	// record is nil unless deliver is running. Once it is sealed, nothing is added.
	record *[recordSize]byte
	length int
	sealed bool
	err    error
}

func (b *batch) init(budget *memory.Budget, send func([]byte) error) {
	b.send, b.charge, b.sent.L = send, budget.Charge(memory.Buffers), &b.mu
}

// write is for one goroutine at a time. Its error may be that of an earlier write.
func (b *batch) write(p []byte) error {
	if added, err := b.add(p); added || err != nil {
		return err
	}
	return b.send(p)
}

// add reports false if p is better sent as it is. All earlier writes have then been sent.
func (b *batch) add(p []byte) (bool, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.record != nil && (b.sealed || b.length+len(p) > recordSize) {
		b.sent.Wait()
	}
	if b.record == nil {
		if b.err != nil || len(p) > recordSize/2 || !b.charge.Grow(batchCost) {
			return false, b.err
		}
		b.record = records.Get().(*[recordSize]byte)
		go b.deliver()
	}
	b.length += copy(b.record[b.length:], p)
	return true, nil
}

func (b *batch) deliver() {
	defer panics.Recover(func() { b.finish(panics.Err) })
	runtime.Gosched() // lets net/http add the frames that it has ready
	b.mu.Lock()
	b.sealed = true
	b.mu.Unlock()
	b.finish(b.send(b.record[:b.length]))
}

func (b *batch) finish(err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	records.Put(b.record)
	b.charge.Release()
	b.record, b.length, b.sealed, b.err = nil, 0, false, err
	b.sent.Broadcast()
}

// close returns once what has been written is sent, or has failed. net/http may write even later, and is refused.
func (b *batch) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.record != nil {
		b.sent.Wait()
	}
	b.err = net.ErrClosed
}
