package e2e

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"regexp"
	"sync"
)

// Ports come from below the ephemeral range, so no outgoing connection takes one
// while a node or an origin is down.
const (
	firstPort = 12000
	blockSize = 40
	blocks    = 400
)

var (
	// forking is held to start a child, which until its exec holds every socket of this process open.
	forking sync.Mutex
	// nextBlock is guarded by forking.
	nextBlock = rand.N(blocks)
)

// awaitForks returns once no child holds on to a socket that this process has closed.
func awaitForks() {
	forking.Lock()
	defer forking.Unlock()
}

// portBlock is a run of ports that one script has to itself. Listening on the first
// one is the lock that keeps other scripts out, those of other test processes too.
type portBlock struct {
	lock      net.Listener
	next, end int
	named     map[string]string
}

func reserveBlock() (*portBlock, error) {
	forking.Lock()
	defer forking.Unlock()
	for range blocks {
		nextBlock = (nextBlock + 1) % blocks
		first := firstPort + nextBlock*blockSize
		if lock, err := net.Listen("tcp", loopback(first)); err == nil {
			return &portBlock{lock: lock, next: first + 1, end: first + blockSize, named: map[string]string{}}, nil
		}
	}
	return nil, errors.New("no block of ports is free")
}

func (b *portBlock) release() { b.lock.Close() }

func loopback(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

// free reports whether nothing listens there. It connects, where a trial listener could be kept open by a child that is just starting.
func free(address string) bool {
	c, err := net.Dial("tcp", address)
	if err == nil {
		c.Close()
	}
	return err != nil
}

// address returns the address that goes by the name, which it picks on first use.
func (w *world) address(name string) string {
	b := w.ports
	for ; b.named[name] == ""; b.next++ {
		if b.next == b.end {
			w.ts.Fatalf("the script has used up its %d ports", blockSize)
		}
		if free(loopback(b.next)) {
			b.named[name] = loopback(b.next)
		}
	}
	return b.named[name]
}

var addressReference = regexp.MustCompile(`@[a-z][a-z0-9]*(\.[a-z]+)?`)

// withAddresses replaces each @name by that address.
func (w *world) withAddresses(text string) string {
	return addressReference.ReplaceAllStringFunc(text, func(name string) string { return w.address(name[1:]) })
}
