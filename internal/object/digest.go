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
	// Streamed is the sum of a body that was hashed as it passed. If it is nil, Whole is
	// the body, which was small enough to come with its head. Few of those are ever compared.
	Streamed *[sha256.Size]byte
	Whole    []byte
}

// Sum returns the body's SHA-256.
func (d *Digest) Sum() [sha256.Size]byte {
	if d.Streamed != nil {
		return *d.Streamed
	}
	return sha256.Sum256(d.Whole)
}

// PendingDigest hands a body's digest from the fetch that reads it to the fetches that wait for it.
type PendingDigest struct {
	mu       sync.Mutex
	resolved bool
	digest   *Digest
	// done is made by the first to wait. Most digests have nobody waiting.
	done chan struct{}
}

// NewPendingDigest returns one that is not resolved yet.
func NewPendingDigest() *PendingDigest { return new(PendingDigest) }

// Resolve sets the digest, or says with nil that there will be none. Only the first call has any effect.
func (p *PendingDigest) Resolve(d *Digest) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.resolved {
		return
	}
	if p.resolved, p.digest = true, d; p.done != nil {
		close(p.done)
	}
}

// Resolved reports whether Resolve has been called.
func (p *PendingDigest) Resolved() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.resolved
}

// Await returns the digest, or nil if there is none or ctx ends first.
func (p *PendingDigest) Await(ctx context.Context) *Digest {
	p.mu.Lock()
	if p.resolved {
		p.mu.Unlock()
		return p.digest
	}
	if p.done == nil {
		p.done = make(chan struct{})
	}
	p.mu.Unlock()
	select {
	case <-p.done:
		return p.digest
	case <-ctx.Done():
		return nil
	}
}
