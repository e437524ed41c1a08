package object

import (
	"context"
	"crypto/sha256"
	"sync"
)

// Digest identifies the bytes of a response's body.
type Digest struct {
	// Variant says which requests get this body. It leaves Accept-Encoding aside.
	Variant Variant
	// Coding is the response's Content-Encoding. Only bodies in one coding can be compared.
	Coding string
	Sum    [sha256.Size]byte
}

// PendingDigest hands a body's digest from the fetch that reads it to the fetches that wait for it.
type PendingDigest struct {
	once   sync.Once
	done   chan struct{}
	digest *Digest
}

// NewPendingDigest returns one that is not resolved yet.
func NewPendingDigest() *PendingDigest { return &PendingDigest{done: make(chan struct{})} }

// Resolve sets the digest, or says with nil that there will be none. Only the first call has any effect.
func (p *PendingDigest) Resolve(d *Digest) {
	p.once.Do(func() {
		p.digest = d
		close(p.done)
	})
}

// Resolved reports whether Resolve has been called.
func (p *PendingDigest) Resolved() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// Await returns the digest, or nil if there is none or ctx ends first.
func (p *PendingDigest) Await(ctx context.Context) *Digest {
	select {
	case <-p.done:
		return p.digest
	case <-ctx.Done():
		return nil
	}
}
